"""The entanglement of an evolved product state."""
