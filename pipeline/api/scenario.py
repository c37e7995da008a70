# SHIM
# ruff: noqa
# mypy: ignore-errors
from ..errors import ImplausibleWarning as ImplausibleWarning
from ..scenario.scenario import Scenario as Scenario
