"""Survey networks: adjustment, the joining of satellite and terrestrial parts, and checks of RTK points.

Points without coordinates are found by polar sights, intersection, resection, traverses, arcs and spheres.
"""
