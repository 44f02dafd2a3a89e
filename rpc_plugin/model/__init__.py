"""Gates, circuits, operators and results: immutable values on NumPy alone."""
