"""The error that says why observations give no position."""

from epochwatch.geodesy.errors import GeodesyError


class NotSolved(GeodesyError):
    """The observations do not tell where the antenna is. The message names the cause, and holds no figure that varies
    from one session to the next, so that causes can be counted."""
