"""How raw observations are solved."""

from typing import Literal

from pydantic import Field

from epochwatch.config.base import Duration, Settings
from epochwatch.config.source import Size, SourceSettings
from epochwatch.times import DAY, HOUR

System = Literal["GPS", "GLONASS", "Galileo", "BeiDou", "QZSS"]


class RtkSettings(Settings):
    """`[site.rtk]`. No filter carries a position from one solution to the next: that would resist movement."""

    ephemerides: SourceSettings | None = None  # a third stream, for receivers that send none
    systems: tuple[System, ...] = Field(("GPS", "GLONASS", "Galileo", "BeiDou", "QZSS"), min_length=1)
    frequencies: int = Field(3, ge=1, le=3)
    elevation_mask: float = Field(15.0, ge=0, le=60)  # degrees
    ambiguities: Literal["continuous", "instantaneous", "fix-and-hold"] = "continuous"
    min_ratio: float = Field(3.0, ge=1.5, le=100)
    fix_glonass: bool = False  # right only where base and rovers are of one make
    max_gap: Duration = Field(15.0, le=120)  # between a rover's epoch and the base's that it is solved with
    buffer: Size = 64_000_000  # bytes of the base that may wait for the rovers, and of all rovers for the base
    kinematic: bool = True  # whether a station with static solutions is also solved at each epoch, for jumps
    keep: Duration = Field(3 * DAY, ge=HOUR)  # raw observations, from their arrival, for static solutions
