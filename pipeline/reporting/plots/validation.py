from ..validation import plot_validation  # SHIM

__all__ = ["plot_validation"]
