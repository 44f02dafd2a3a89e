"""Estimate a purity from a *grid* of inputs, with its error bar.

A grid pairs each of m configurations on one side of the cut with each of n on the other. Running
those m·n inputs through the circuit gives part of a matrix M, and the purity follows from
``tr (M M†)²``. Start with ``estimator``. ``sizing`` chooses m and n.
"""
