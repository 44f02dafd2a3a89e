from .automaton.evolve import evolve as evolve
from .loe.exact import exact_loe as exact_loe
from .loe.sampled import sampled_average_loe as sampled_average_loe
from .loe.sampled import sampled_loe as sampled_loe
from .loe.series import loe_series as loe_series
from .loe.stabilizer import stabilizer_loe as stabilizer_loe
from .loe.tableau import stim_tableau as stim_tableau
from .model.brickwork import brickwork as brickwork
from .model.brickwork import rule54 as rule54
from .model.circuit import Circuit as Circuit
from .model.clifford import is_clifford as is_clifford
from .model.gate import Gate as Gate
from .model.limits import TooLargeError as TooLargeError
from .model.operators import operator_matrix as operator_matrix
from .model.other_gates import ControlledGate as ControlledGate
from .model.other_gates import DenseGate as DenseGate
from .model.results import AverageLOE as AverageLOE
from .model.results import ExactLOE as ExactLOE
from .model.results import SampledLOE as SampledLOE
from .model.toffoli import qutrit_toffoli as qutrit_toffoli
from .theory.average import exact_average_loe as exact_average_loe
from .theory.large_q import large_q_loe as large_q_loe

__version__: str
