"""Run permutation gates on many configurations at once, in the processor's vector registers.

Start with ``machine``.
"""
