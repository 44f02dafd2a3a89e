"""Plain NumPy twins of the kernels."""

import numpy as np

import rpc_plugin as rpc


def evolve_twin(circuit, states):
    """The images and phases of a batch, one gate at a time."""
    states = np.array(states, dtype=np.int64)
    angles = np.zeros(len(states))
    for gate, sites in circuit:
        active = np.ones(len(states), dtype=bool)
        if isinstance(gate, rpc.ControlledGate):
            for site, chosen in zip(sites, gate.controls, strict=False):
                active &= np.isin(states[:, site], chosen)
            gate, sites = gate.gate, sites[len(gate.controls) :]
        shape = (circuit.q,) * len(sites)
        block = np.ix_(active, sites)
        index = np.ravel_multi_index(states[block].T, shape)
        states[block] = np.transpose(np.unravel_index(gate.table[index], shape))
        if gate.phases is not None:
            angles[active] += gate.phases[index]
    return states, angles
