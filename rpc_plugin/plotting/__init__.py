"""Every figure. No other package imports Matplotlib, and each imports this one only to draw."""
