"""What must outlast any cache: a channel's frame, zero and reference. Their form is part of the store's format.

Positions are those of the channel's present set-up in its local frame, so they mean the same to any later release.
"""

import math

import numpy as np

from epochwatch.formats.records import Frame
from epochwatch.monitor.alerts.wording import movement
from epochwatch.monitor.channel import Channel
from epochwatch.monitor.epochs import is_cautious
from epochwatch.monitor.ingest.intake import Intake
from epochwatch.monitor.ingest.locator import Locator
from epochwatch.monitor.model import Json, Setup, Values
from epochwatch.monitor.series.detectable import detectable, epoch_noise
from epochwatch.monitor.series.pace import MOVING
from epochwatch.monitor.series.reference import PARAMETERS, Reference
from epochwatch.monitor.series.zero import Zero
from epochwatch.monitor.tuning import STEP
from epochwatch.monitor.vectors import minus, plus, scaled, sigmas, vector
from epochwatch.plain import plain
from epochwatch.times import DAY, YEAR, clock_text, duration_text, iso

_TRENDS = {count: name for name, count in PARAMETERS.items()}


def facts_of(intake: Intake, channel: Channel | None) -> Json | None:
    locator, setup = intake.reducer.locator, intake.reducer.setup
    if not (locator and setup):
        return None
    facts: Json = {"frame": locator.frame, "origin": locator.origin, "offset": locator.offset, "setup": setup[2:]}
    facts |= {"first": intake.timeline.first, "last": intake.timeline.last, "interval": intake.timeline.interval}
    if channel and channel.setups.current == setup and channel.series.zero and channel.first_zero:
        offset, reference = channel.setups.offset, channel.series.reference
        for key, zero in (("zero", channel.series.zero), ("first_zero", channel.first_zero)):
            facts[key] = {
                "position": plus(zero.position, offset),
                "time": zero.time,
                "end": zero.end,
                "count": zero.count,
            }
        if reference and reference.coefficients:
            facts["reference"] = {key: getattr(reference, key) for key in ("start", "length", "end", "count", "done")}
            facts["reference"]["coefficients"] = [plus(reference.coefficients[0], offset), *reference.coefficients[1:]]
        facts["watched"] = channel.watched
    stored: Json = plain(facts)
    return stored


def _numbers(values: list[float | None], missing: float = 0.0) -> list[float]:
    return [missing if value is None else value for value in values]


def _locator(facts: Json) -> Locator:
    return Locator(
        Frame(*facts["frame"]), vector(_numbers(facts["origin"], math.nan)), vector(_numbers(facts["offset"]))
    )


def start_from(facts: Json, intake: Intake, channel: Channel | None) -> None:
    """Sets up a channel that has lost its cache, so that it is watched at once."""
    locator = _locator(facts)
    setup = Setup(locator.frame, locator.flat, *facts["setup"])
    intake.start_from(locator, setup, facts["first"], facts["last"])
    intake.timeline.interval = facts["interval"]
    if channel:
        adopt(facts, intake, channel)


def adopt(facts: Json, intake: Intake, channel: Channel) -> None:
    """Gives a channel the zero and the reference that were in force, whatever it would have learnt itself."""
    theirs, ours, series = _locator(facts), intake.reducer.locator, channel.series
    if "zero" not in facts or not ours or (theirs.frame, theirs.flat) != (ours.frame, ours.flat):
        return
    setup = intake.reducer.setup
    if setup and (setup.base, setup.antenna) != (facts["setup"][0], facts["setup"][2]):
        return  # they were stored before a change of set-up had been measured

    def placed(position: list[float | None]) -> Values:
        local = _numbers(position)
        if channel.axes > 1:
            moved = plus(ours.locate(theirs.place(vector(local))), ours.offset)
            local = [value if value == value else 0.0 for value in moved]
        return minus(local, channel.setups.offset)

    series.zero, channel.first_zero = (
        Zero(placed(zero["position"]), zero["time"], zero["end"], zero["count"], open=False)
        for zero in (facts["zero"], facts["first_zero"])
    )
    series.zero.settle()
    channel.setups.current = channel.setups.current or intake.reducer.setup
    channel.watched = facts["watched"] or math.inf
    channel.dated &= facts["last"] < (channel.options.period.start or 0.0)
    known = facts.get("reference")
    if known and (known["done"] or not series.reference):
        first, *others = known["coefficients"]
        rows = [list(placed(first)), *map(_numbers, others)]
        trend = _TRENDS[len(rows)] if known["done"] else channel.options.trend
        reference = Reference(
            known["start"], known["length"], trend, done=known["done"], spacing=max(facts["interval"], STEP)
        )
        reference.adopt(rows, known["end"], known["count"])
        series.begin_reference(reference, None)
        channel.announced = reference if reference.done else None


def notes_on(channel: Channel) -> list[str]:
    """Plain sentences on whatever makes a reference other than what was asked for."""
    series, reference, trend = channel.series, channel.series.reference, channel.options.trend
    assert reference
    said, usual, fitted = [], series.pace.usual, _TRENDS[len(reference.coefficients)]
    if reference.end > reference.start + reference.length + series.spacing / 2:
        said.append(f"The reference period held too little data and was extended to {clock_text(reference.end)}.")
    if fitted != trend and not reference.carried:
        why = "A seasonal trend needs a year of data" if fitted == "linear" else "The period shows no trend"
        said.append(f"{why}, so {'a linear one' if fitted == 'linear' else 'none'} was fitted.")
    if reference.steps:
        when = clock_text(reference.steps[0])
        said.append(f"It moved at about {when}, inside the reference period. The reference is where it stood before.")
    elif fitted == "none" and usual and sigmas(usual.values, usual.variance) > MOVING and channel.axes > 1:
        said.append(f"It creeps {movement(scaled(usual.values, DAY), vertical=not channel.flat)} a day.")
    if fitted != "none" and reference.length < 30 * DAY:
        said.append(
            f"The trend rests on {duration_text(reference.length)} of data. Its error grows with time: set a longer "
            "reference once there is one."
        )
    return said


def describe(channel: Channel) -> Json:
    """The reference and the noise, for the log of references."""
    series, reference = channel.series, channel.series.reference
    assert reference
    mask = np.array([1.0, 1.0, math.nan if channel.flat else 1.0])[: channel.axes]
    rows = np.array(reference.coefficients) * mask
    scales = []
    for scale, sizes in detectable(series).items():
        samples = max(scale / series.spacing, 1.0)
        allan = series.noise.variance(series.noise.kinds.difference_variance(samples, samples, 0.0) / 2)
        scales.append(
            {"scale": scale, "sigma": np.sqrt(allan) * mask, "dof": epoch_noise(series, scale, reference.end)[2]}
        )
        scales[-1] |= {"detectable_horizontal": sizes[0], "detectable_vertical": sizes[-1] * mask[-1]}
    described: Json = plain(
        {
            "start": iso(reference.start),
            "end": iso(max(reference.end, reference.start + reference.length)),
            "learning": not reference.done,
            "steps": reference.count,
            "origin": rows[0] + channel.setups.offset,
            "trend": _TRENDS[len(rows)],
            "velocity": rows[1] / YEAR if len(rows) > 1 else None,
            "annual": np.hypot(*rows[2:4]) if len(rows) > 2 else None,
            "semiannual": np.hypot(*rows[4:6]) if len(rows) > 2 else None,
            "cautious": is_cautious(channel),
            "notes": notes_on(channel),
            "spacing": series.spacing,
            "noise_learnt_from": series.history.count * series.spacing,
            "multipath": channel.cycle.wave.std(axis=0) * mask,
            "scales": scales,
        }
    )
    return described
