# SHIM
from .reader import cell_text as cell_text
from .reader import is_workbook as is_workbook
from .reader import workbook_tables as workbook_tables
