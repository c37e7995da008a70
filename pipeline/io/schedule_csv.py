"""schedule.csv: the timetable, one row a burst."""

from collections.abc import Sequence
from pathlib import Path

from ..planning.timetable import Timetable
from .syntax.writing import write_csv

_NUMBERS = ("start_s", "end_s", "rate_bps", "power_w", "bits")


def write_schedule(
    path: Path, timetable: Timetable, sensor_names: Sequence[str], task_names: Sequence[str]
) -> None:
    """Every digit is kept, so that a row which goes on with a burst starts just where the last one ended."""
    sensors, tasks = (sensor_names[s] for s in timetable.sensor), (task_names[n] for n in timetable.task)
    numbers = (getattr(timetable, key).tolist() for key in _NUMBERS)
    write_csv(path, ("sensor", "task", *_NUMBERS), zip(sensors, tasks, *numbers, strict=True))
