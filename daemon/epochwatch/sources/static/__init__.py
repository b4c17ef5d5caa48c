"""Static solutions for a site's stations: which observations make a session, where they wait, and when it is solved."""
