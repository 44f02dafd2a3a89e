"""The results file: its rows, reading it and appending to it."""
