# SHIM
from ..radio import radio_tables, rate_law

__all__ = ["radio_tables", "rate_law"]
