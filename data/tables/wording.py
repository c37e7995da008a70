# SHIM
from .table import lines_named as lines_named
from .table import quoted as quoted
from .table import some as some
