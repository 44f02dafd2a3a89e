"""The vector machine, which runs classical gates on many configurations at once."""
