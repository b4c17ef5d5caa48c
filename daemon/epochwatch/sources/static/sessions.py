"""Which of a station's epochs of observations are solved together.

Windows are aligned to GPS time, as hourly files are; in UTC, each would wait an hour for its last 18 seconds.
"""

import numpy as np

from epochwatch.gnss.differences import SAME_EPOCH, common_epochs
from epochwatch.gnss.signals import Array
from epochwatch.times import MINUTE

_SLEEP = (2 * MINUTE, 30 * MINUTE)  # the bounds of a gap that ends a waking; between them it is half an epoch
_ENOUGH, _MOST = 120, 720  # epochs of observations that are used of a session
_DENSE = 30.0  # s; a longer session is thinned beyond this only to stay within `_MOST`


def sleep_length(epoch: float) -> float:
    return min(max(epoch / 2, _SLEEP[0]), _SLEEP[1])


def window_end(time: float, epoch: float) -> float:
    return ((time + SAME_EPOCH) // epoch + 1) * epoch


def sessions(times: Array, epoch: float) -> list[Array]:
    """Sorted times, cut at each sleep and at the end of each window. A waking shorter than a window stays whole.

    A lone time is left out: it is more likely a wrong one than a session.
    """
    found = []
    for run in np.split(times, np.flatnonzero(np.diff(times) > sleep_length(epoch)) + 1):
        if len(run) > 1 and run[-1] - run[0] < epoch - SAME_EPOCH:
            found.append(run)
        else:
            found += np.split(run, np.flatnonzero(np.diff((run + SAME_EPOCH) // epoch)) + 1)
    return [session for session in found if len(session) and session[-1] - session[0] > SAME_EPOCH]


def worth_using(session: Array, base: Array) -> Array:
    """The times of a session that the base has too, thinned; all of them if it has none."""
    common = session[common_epochs(session, base)[0]]
    if len(common) < 2:
        return session[:_MOST]
    span = common[-1] - common[0]
    spacing = max(min(np.ceil(span / _ENOUGH), _DENSE), span / _MOST)
    slots = (common - common[0] + SAME_EPOCH) // spacing
    return np.asarray(common[np.diff(slots, prepend=-1) > 0])
