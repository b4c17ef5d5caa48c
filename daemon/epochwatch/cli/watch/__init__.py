"""Commands that run the daemon or look at it."""
