"""The `dashboard` command, which serves MLflow's UI for the recorded runs."""

from ...tracking import serve_dashboard
from ..job import Job


def dashboard(job: Job) -> None:
    serve_dashboard(job.settings.out, job.settings.port)
