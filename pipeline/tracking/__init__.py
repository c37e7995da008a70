"""Experiment tracking with MLflow. A stage writes its result files first, then hands over one `RunRecord`.

MLflow takes seconds to import, so nothing here imports it before it is needed.
"""

from .dashboard import serve_dashboard
from .record import RunRecord, main_metrics, mean_by_size
from .tracker import Tracker
from .writer import second_process

__all__ = ["RunRecord", "Tracker", "main_metrics", "mean_by_size", "second_process", "serve_dashboard"]
