"""What the two frameworks share: composites, shots and expectation values."""
