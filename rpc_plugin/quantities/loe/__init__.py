"""The operator entanglement of a circuit or an ensemble: exact, sampled and by stabilizers."""
