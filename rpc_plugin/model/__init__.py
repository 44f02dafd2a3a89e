"""Gates, circuits, operators, light cones and results: immutable values on NumPy alone."""
