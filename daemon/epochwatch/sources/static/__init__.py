"""Static solutions for a site's stations: which observations make a session, where they wait, and when it is solved.

The rover's first epoch in each 5 s of GPS time is kept, and about 120 of those that the base has too are used,
at most 720 in long sessions. A session is solved in a thread once it is complete, after 20 s without more of it if its
base or its end is missing, or a minute after a waking station falls silent. A revision keeps the first solution's time.
"""
