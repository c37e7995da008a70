# SHIM
from ..measuring.measurements import Measurements as Measurements
from ..measuring.measurements import measure as measure
