"""The only owner of an alert's life, and its wording."""
