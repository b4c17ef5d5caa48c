"""One module for each kind of alert. A rule turns estimates into conditions, and remembers nothing."""
