"""Runs in MLflow. A stage writes its result files first, then hands over one `RunRecord`.

MLflow takes seconds to import, so nothing here imports it before it is needed.
"""

from .dashboard import serve_dashboard
from .record import RunRecord, main_metrics
from .tracker import Tracker

__all__ = ["RunRecord", "Tracker", "main_metrics", "serve_dashboard"]
