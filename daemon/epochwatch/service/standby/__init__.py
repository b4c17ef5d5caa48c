"""Two daemons that watch the same sites, and share what people decide and what they have been told."""
