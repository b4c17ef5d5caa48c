"""One history, one noise model and one reference for each channel, and the estimates made from them."""
