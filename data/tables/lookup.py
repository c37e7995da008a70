# SHIM
from .table import column_named as column_named
from .table import find_column as find_column
from .table import loosely as loosely
from .table import rows_with as rows_with
