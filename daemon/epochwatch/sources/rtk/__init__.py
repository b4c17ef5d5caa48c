"""Solves raw RTCM observations against the site's base, with RTKLIB in child processes.

A base epoch that has lost over a quarter of its satellites, as on a poor radio link, gives way to a whole
one within `max_gap`. An ephemeris from the base or a rover serves only the epochs after it, so a replay solves as live
data does. The base's epochs also wait for a station that has not connected since the start; until that is known to send
observations, its site gets only its share of one `buffer`. A source that waits only for the engine is paused. An engine
that crashes, or is silent for 10 s, is replaced and its epochs are solved again; one that crashes it twice is skipped.
"""
