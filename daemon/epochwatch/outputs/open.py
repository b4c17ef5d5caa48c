"""The outputs that the settings ask for."""

from epochwatch.config.root import Config
from epochwatch.outputs.base import Output
from epochwatch.outputs.heartbeat import Heartbeat
from epochwatch.outputs.identity import Identity
from epochwatch.outputs.influxdb.output import Influx
from epochwatch.outputs.notifications.output import notifiers
from epochwatch.outputs.partner import Partner
from epochwatch.outputs.report.mail import report_mailers
from epochwatch.outputs.views.board import watched


def open_outputs(config: Config, partner: Partner | None = None) -> list[Output]:
    """Touches neither network nor disk. An output whose `name` and `settings` are unchanged need not be restarted."""
    daemon = Identity.of(config)
    outputs: list[Output] = []
    if config.influxdb:
        outputs.append(Influx(config.influxdb, watched(config), daemon))
    if config.mqtt:
        from epochwatch.outputs.mqtt.output import Mqtt

        outputs.append(Mqtt(config.mqtt, watched(config), daemon))
    outputs += notifiers(config, partner)
    outputs += report_mailers(config, partner)
    if config.heartbeat:
        outputs.append(Heartbeat(config.heartbeat))
    return outputs
