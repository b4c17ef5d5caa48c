"""The only test that needs single solutions: a sudden change of position."""
