from ..measuring.campaign import run_trials  # SHIM

__all__ = ["run_trials"]
