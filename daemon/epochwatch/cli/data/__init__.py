"""Commands that read, add or copy data."""
