"""The picture under a site's plan: its own georeferenced image, or tiles from a map service."""
