"""From measurements as they arrive to steps and epoch windows in the order of time."""
