"""What takes several stations: the datum, shared noise, the papers' point tests, strain and the map."""
