"""The running daemon: feeds, the sites' runners, the store's recorder, deliveries and commands."""
