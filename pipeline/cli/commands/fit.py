# SHIM
from .fitting import fit as fit
