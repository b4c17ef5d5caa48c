"""`deformation`: the ground between the stations is straining."""

from epochwatch.monitor import tuning
from epochwatch.monitor.alerts.wording import length
from epochwatch.monitor.model import Condition, Kind, Level
from epochwatch.monitor.site.ground import Ground, Straining, widest_change

_OVER = 0.5  # of its limit


def deformation(ground: Ground, found: Straining, time: float, seconds: float, smallest: float) -> Condition | None:
    if found.score is None:
        return None
    condition = Condition(time, None, Kind.DEFORMATION, None, evidence=dict(found.fields))
    # Two epochs, and longer than a wrong fix.
    condition.wait, condition.linger = max(2 * seconds, tuning.STAND), max(3 * seconds, 1.5 * tuning.CALM)
    if found.score < _OVER:
        condition.message = "The ground between the stations shows no significant strain any more."
        return condition
    first, second, change, distance = widest_change(ground)
    condition.level, condition.holds = (
        Level.WARNING if found.score >= 1 and abs(change) >= smallest else None,
        Level.WARNING,
    )
    condition.evidence["among"] = ground.names[:50]
    if distance is None:
        said = f"the stations do not move as one, and {first} and {second} differ by {length(change)}."
    else:
        said = f"the {distance:.0f} m between {first} and {second} have {'grown' if change > 0 else 'shrunk'}"
        said += f" by {length(change)}.{_strain(found)}"
    condition.message = f"The ground is deforming: {said}"
    return condition


def _strain(found: Straining) -> str:
    largest, smallest, bearing = (found.fields.get(key) for key in ("e1", "e2", "e1_bearing"))
    if found.fields["model"] == "uneven":
        return " The strain is uneven."
    if not (isinstance(largest, float) and isinstance(bearing, float)):
        return ""
    if isinstance(smallest, float) and largest < -smallest:
        largest, bearing = smallest, (bearing + 90) % 180
    verb = "stretches" if largest > 0 else "shortens"
    return f" It {verb} by {length(largest * 100)} in 100 m along the bearing {bearing:.0f}°."
