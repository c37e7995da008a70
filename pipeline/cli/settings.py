# SHIM
from .job import Settings as Settings
