"""SIGKILL at 200 random moments, against an undisturbed run: `python -m tests.benchmarks.crashes`."""

import tempfile
from collections import Counter
from pathlib import Path

from tests.support.ordeals import crash
from tests.support.servers import InfluxDB, Listener, Mosquitto, wait_for

KILLS = 200


def main():
    with (
        tempfile.TemporaryDirectory() as scratch,
        Mosquitto(Path(scratch, "broker")) as broker,
        InfluxDB(Path(scratch, "influx")) as influx,
        Listener(broker, "epochwatch/slope/+/alert") as listener,
    ):
        outputs = {"mqtt": {"url": broker.url}, "influxdb": {"url": influx.url, "database": "gnss"}}
        epochs, alerts, decisions = crash(Path(scratch, "calm"), 0).found
        result = crash(Path(scratch), KILLS, longest=3.5, seed=1, **outputs)
        wait_for(lambda: len(listener.records) >= len(alerts), "the alerts")
        heard = Counter((alert["id"], alert["revision"]) for alert in listener.records)
        in_influx = len(influx.rows("SELECT de FROM displacement")), len(influx.rows("SELECT message FROM alert"))
    print(f"{KILLS} kills; the oldest solution not kept was sent {result.oldest_lost:.2f} s before its kill")
    print(f"solutions stored in the end: {sum(result.stored.values())} of {sum(result.sent.values())}")
    print(f"{len(epochs)} epochs equal to the undisturbed run's: {result.epochs == epochs}")
    print(f"{len(alerts)} changes of alerts equal to the undisturbed run's: {result.alerts == alerts}")
    print(f"{len(decisions)} decisions equal to the undisturbed run's: {result.decisions == decisions}")
    print(f"on MQTT: {len(heard)} changes, {heard.total() - len(heard)} delivered again; in InfluxDB: {in_influx}")


if __name__ == "__main__":
    main()
