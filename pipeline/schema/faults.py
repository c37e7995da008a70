# SHIM
# ruff: noqa
from ..errors import Fault as Fault, Wording as Wording, is_list as is_list, shown as shown, wrong as wrong
