"""Damage spreading, out-of-time-order correlators and correlations, at each step and site."""
