# SHIM
from .main import COMMANDS as COMMANDS
