"""Commands that act on alerts and references."""
