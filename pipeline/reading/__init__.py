"""Reading the files that users bring: measurements and scenarios."""

from .measurements import Measurements, read_measurements
from .scenario import ScenarioFile, read_scenario

__all__ = ["Measurements", "ScenarioFile", "read_measurements", "read_scenario"]
