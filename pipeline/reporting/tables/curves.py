# SHIM
from ..curves import curves_report as curves_report
