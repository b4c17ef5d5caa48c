"""The constants that are choices rather than mathematics, each with its unit and its reason.

A number that only one method needs, and that changes no result much, is named beside that method instead.
"""

from epochwatch.times import DAY, HOUR, MINUTE

# Detection advances in UTC-aligned steps of this length, whatever the epoch length.
STEP = 5 * MINUTE
# Solutions this far apart are long averages already, with no wrong fixes among them.
SPARSE = 6 * HOUR
# A position must stand this long to count. Wrong fixes of a quarter of an hour are on record.
WRONG_FIX = 20 * MINUTE
# Noise with heavy tails takes steps of its own, and most of such a step is gone after this time.
DYING_AWAY = 2 * HOUR
# Snow or a front can displace daily solutions alike for this long, though seldom by so many times their limit.
WEATHER, BEYOND_WEATHER = 4 * DAY, 2.5
# After a change of antenna or base, the position may step at any moment within this time.
SETTLING = 10 * MINUTE
# A zero, and the position after a change of set-up, are taken over this time: longer than two wrong fixes.
STAND = 30 * MINUTE

# How a station's false alerts a year are shared out among the tests that can raise a movement alert.
BUDGET = {"displacement": 0.5, "change": 0.2, "pace": 0.1, "site": 0.15, "jump": 0.05}
# Shares of a limit. From the first a station is `suspect`, as in Sütti, Jakub and Sabová (1999).
SUSPECT = 0.7
# Standard deviations at which a value is quoted as more than noise, once some test has shown movement.
EVIDENT = 3.0
# Standard deviations past a limit at which a step is found 8 times in 10: 0.84, and the rest for model error.
FOUND = 1.3

# Standard deviations of the difference of two steps, beyond which a step is held until others agree with it.
GATE = 5.0
# Steps that scatter so many times more than usual are rough, and are garbage.
ROUGH, GARBAGE = 1.5, 4.0
# Metres, horizontal and vertical. Fixed solutions that scatter more from step to step are not fixed.
ROUGHEST = (0.05, 0.12)

# A sensor's change is movement from so many times its daily swing, as the seasons take it about that far; from so many
# of its printed digits; and from this share of its travel, by which a wire sticks and slips.
SWINGS, DIGITS, SLACK = 2.5, 10.0, 0.01

# A pace is news from this many times the usual one. Real slopes vary by less from week to week.
FASTER = 2.0
# A faster pace that has lasted this long becomes the usual one.
NEW_NORMAL = 30 * DAY
# Metres a second. A slower movement is no acceleration, however significant: plates move at this rate.
SLOWEST = 0.1e-3 / DAY
# A forecast is an alarm from this many times the usual pace (the "tangent angle" of 80°), at this pace (m/s) or more,
# and with failure this near.
RUNAWAY, RUNAWAY_PACE, IMMINENT = 6.0, 0.01 / DAY, 2 * DAY

# People are told again when a figure has grown by this factor, and a displacement also by this many metres.
CLEARLY_MORE, CLEARLY_FURTHER = 2.0, 0.05
# Seconds of data for which a condition must have been over before its alert ends.
CALM = 2 * HOUR
