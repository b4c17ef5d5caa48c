"""A large daemon's sites, spread over worker processes.

Each worker reads and judges its sites. The daemon's own process keeps the store, the outputs, the page and the standby.
"""
