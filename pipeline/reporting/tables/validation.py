from ..validation import validation_report, write_validation_csv  # SHIM

__all__ = ["validation_report", "write_validation_csv"]
