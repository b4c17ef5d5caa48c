"""The daemon's picture of a worker's sites. It changes in the same moment as the results that changed it arrive."""

from dataclasses import dataclass

from epochwatch.monitor.results import Alert
from epochwatch.service.daemon.recorder import Parcel, Recorder
from epochwatch.service.daemon.watch import Report


@dataclass(frozen=True)
class Update:
    judged: dict[str, float]  # of all its sites
    firing: dict[str, list[Alert]]  # of those whose alerts have changed


class Mirror:
    def __init__(self, recorder: Recorder) -> None:
        self.judged: dict[str, float] = {}
        self.firing: dict[str, list[Alert]] = {}
        self.report: Report | None = None
        self.unheard = 0  # ticks of the daemon since the latest report
        self._recorder = recorder

    def note(self, report: Report) -> None:
        self.report, self.unheard = report, 0

    async def commit(self, parcel: Parcel, update: Update) -> tuple[str | None, int]:
        """Why the store cannot be written, if so, and how many bytes of solutions are held for that reason."""
        recorder = self._recorder
        self.judged = update.judged
        self.firing = {site: alerts for site, alerts in (self.firing | update.firing).items() if site in self.judged}
        recorder.absorb(parcel)
        await recorder.commit()
        return recorder.problem, recorder.waiting_bytes if recorder.problem else 0
