# SHIM
from ..tracking import mean_by_size
from .job import MACHINE_SETTINGS as MACHINE
from .job import Job

run_name, settings, scenario_params = Job.run_name, Job.params, Job.scenario_params
__all__ = ["MACHINE", "mean_by_size", "run_name", "scenario_params", "settings"]
