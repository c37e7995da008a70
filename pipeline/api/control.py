from ..control.controller import Controller as Controller  # SHIM
