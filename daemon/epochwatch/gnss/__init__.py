"""Static solutions of short baselines from raw carrier phases: arrays in, results out.

Positions are geocentric metres. Times are GPS time, counted like POSIX time but without leap seconds.
"""
