"""What is measured: the entanglement of operators and of states, and profiles in space and time."""
