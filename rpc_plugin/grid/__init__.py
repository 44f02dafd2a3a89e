"""A matrix of entries on a grid of inputs, the sum of its rectangles, and the grid's size."""
