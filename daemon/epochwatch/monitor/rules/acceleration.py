"""`acceleration`: the pace keeps rising, perhaps towards a failure that can be forecast."""

import math

from epochwatch.monitor import tuning
from epochwatch.monitor.channel import Channel
from epochwatch.monitor.model import Condition, Kind, Level
from epochwatch.monitor.rules.velocity import pace_figures
from epochwatch.monitor.series.failure import Runaway
from epochwatch.times import DAY

# In units of χ². A pace that keeps rising must beat one break by the first; Voight's law may lose to a surge by the
# second and still give a forecast, and must beat it by the third for an alarm. Kass and Raftery (1995) call 2 positive
# evidence, and 6 strong.
_PROGRESSIVE, _PLAUSIBLE, _RUNAWAY = 6.0, -6.0, 2.0
_LEAST_PACE = 1e-3 / DAY  # for a forecast
_AT_PEAK = 0.7  # of the episode's fastest pace; slower ground is not speeding up
_GAINED = 3.0  # times the pace at the start of the fit; less says little about a law
_WORST_FIT = 4.0


def _is_progressive(channel: Channel, fit: Runaway) -> bool:
    """A dense series is fitted again and again, and so has more chances to pass by luck."""
    return fit.progressive >= _PROGRESSIVE * (1.5 if channel.series.spacing < tuning.SPARSE else 1.0)


def forecast_of(channel: Channel) -> Runaway | None:
    """The fit, if it gives a time of failure that is worth stating."""
    fit = channel.series.runaway
    if not fit or fit.latest == math.inf or not _is_progressive(channel, fit) or fit.misfit > _WORST_FIT:
        return None
    fast = fit.speed >= _LEAST_PACE or channel.unit != "m"
    fast = fast and fit.speed >= _GAINED * fit.before
    return fit if fast and fit.runaway > _PLAUSIBLE and fit.latest > channel.passed else None


def acceleration(channel: Channel, time: float, is_open: bool) -> Condition | None:
    series, fit = channel.series, channel.series.runaway
    rising = fit is not None and _is_progressive(channel, fit) and fit.speed >= tuning.FASTER * fit.before
    if not (rising or is_open) or not (evidence := pace_figures(channel, series.quick if rising else None)):
        return None
    condition = Condition(time, channel.name, Kind.ACCELERATION, None, evidence=evidence, size=evidence["speed"] / DAY)
    condition.linger = max(tuning.CALM, 2 * series.spacing)
    if series.pace.since is not None or rising:
        condition.holds, condition.release = Level.ALARM if rising else Level.WARNING, 0.5
    if fit and rising and not series.pace.easing and condition.size >= _AT_PEAK * series.pace.peak:
        condition.level, condition.further = Level.WARNING, 0.0
        evidence |= {"since": fit.start, "speed_before": DAY * fit.before, "rising": True}
    if (fit := forecast_of(channel)) and (condition.level or is_open):
        evidence |= {"earliest": fit.earliest, "failure": fit.failure, "latest": fit.latest}
        usual = evidence["usual_speed"] / DAY
        unheard_of = fit.speed >= max(tuning.RUNAWAY * usual, series.pace.highest)
        fast = fit.speed >= tuning.RUNAWAY_PACE or channel.unit != "m"
        imminent = fit.failure - time <= max(tuning.IMMINENT, 3 * series.spacing)
        condition.holds, condition.release = Level.ALARM, 0.5
        if unheard_of and fast and imminent and rising and fit.runaway >= _RUNAWAY:
            condition.level = Level.ALARM
    return condition
