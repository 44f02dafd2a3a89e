"""Find the permutations in a circuit that spells them with Hadamards or rotations."""
