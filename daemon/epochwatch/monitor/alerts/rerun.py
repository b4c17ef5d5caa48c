"""The book of alerts while a site works through its journal again, after a crash."""

from collections.abc import Callable, Iterable

from epochwatch.monitor.alerts.book import AlertBook
from epochwatch.monitor.model import Condition, Json
from epochwatch.monitor.results import Alert


class Rerun(AlertBook):
    """The stored book is ahead of the cache. Rules must see the alerts as they were then, so they read this one.

    What they state also goes to the present book, which knows a repeat and alone tells of changes.
    """

    def __init__(self, present: AlertBook, saved: Iterable[tuple[str, Json]], until: float) -> None:
        super().__init__(present.site)
        self.present, self.until = present, until
        self.load(saved)

    def state(self, condition: Condition, seconds: float = 0.0, *, ordered: bool = True) -> list[Alert]:
        super().state(condition, seconds, ordered=ordered)
        return self.present.state(condition, seconds, ordered=ordered)

    def end(self, chosen: Callable[[Alert], bool], time: float, why: str, by: str) -> list[Alert]:
        super().end(chosen, time, why, by)
        return self.present.end(chosen, time, why, by)
