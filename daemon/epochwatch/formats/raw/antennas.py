"""What to say when a station's antenna is not the one it was."""

from epochwatch.formats.records import Antenna, Note


def antenna_name(antenna: Antenna) -> str:
    return " ".join(filter(None, (antenna.descriptor, antenna.serial)))


def antenna_change(before: str, after: str) -> Note:
    text = (
        f"the antenna has changed from {before!r} to {after!r}. Positions are those of the phase centre, "
        "so a step at that time is not the ground's: see `epochwatch offset`"
    )
    return Note("antenna_changed", text, warning=True)
