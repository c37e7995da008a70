from ..control.simulation import Simulation as Simulation  # SHIM
from ..control.simulation import simulate as simulate  # SHIM
