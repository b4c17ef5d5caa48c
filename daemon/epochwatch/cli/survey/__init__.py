"""Commands for surveys."""
