"""The averaged rectangle at late times, contracted with matrix product states."""
