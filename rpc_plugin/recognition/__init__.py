"""Find the permutations in a circuit that spells them with Hadamards or rotations.

A compiler writes a Toffoli with Hadamard, T and CX gates. The whole permutes the basis states, but
its parts make superpositions, which the automaton cannot run. This package turns such stretches
back into *tables*, that is, permutation gates with phases. A gate that is no table is *dense*.

Other packages call ``circuits``. To learn the algorithm, start with ``frame_pass``.
"""
