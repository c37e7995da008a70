# SHIM
from .components import DataUnavailable as DataUnavailable
