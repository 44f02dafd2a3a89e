"""Sweeps over the ensemble: the results file, workers, fits and plots."""
