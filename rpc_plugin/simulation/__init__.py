"""What the Qiskit and Cirq adapters share, with no framework imported.

Each adapter translates its instructions into the *pieces* of ``composite``. From those, ``unitary``
builds a ``Circuit``, ``shots`` samples measurements, and ``expectation`` finds expectation values.
"""
