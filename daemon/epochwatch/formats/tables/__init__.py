"""Tables as people and spreadsheets save them, and the coordinate series in them."""
