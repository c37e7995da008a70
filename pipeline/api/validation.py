from ..studies.validation import Validation, validate  # SHIM

__all__ = ["Validation", "validate"]
