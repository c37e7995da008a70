"""`curveplan need`."""

import math

from ...errors import InputError
from ...fitting.curve import Curves, checked_probability
from ...metrics import METRICS, Metric
from ...schema.rules import Number
from ...tracking import RunRecord
from .. import records, terminal
from ..job import Job
from .fit import READING, by_run_name, fit_measurements


def need(job: Job) -> None:
    if job.config["target"] is None:
        raise InputError("need has no target; give the score to reach, as in target=0.95")
    target = _number(job, "target")
    confidence = checked_probability("confidence", _number(job, "confidence"))
    source, curves = fit_measurements(job, "forecast")
    error = _error_of(target, _shared_metric(curves))

    from ...reporting.tables.need import need_report

    terminal.show(need_report(curves, error, confidence))
    needed = {name: curve.samples_for(error, confidence) for name, curve in by_run_name(curves).items()}
    job.tracker.log(
        RunRecord(
            "need",
            records.run_name(job, "need"),
            params={"measurements": source, **records.settings(job, "target", "confidence", *READING)},
            metrics={f"samples/{name}": samples for name, samples in needed.items() if samples < math.inf},
            consumed=[source],
        )
    )


def _number(job: Job, key: str) -> float:
    return Number(unit="share").check(job.config[key], key)


def _shared_metric(curves: Curves) -> Metric:
    first, *others = dict.fromkeys(curve.metric for curve in curves.values())
    if others:
        raise InputError(
            f"one target cannot serve scores in {first} and in {others[0]}; "
            "pick one column with columns.score=NAME, or some rows with +where.NAME=VALUE"
        )
    return METRICS[first]


def _error_of(target: float, metric: Metric) -> float:
    if metric.is_rate and 1 < target <= 100:
        terminal.note(f"target={target:g} is taken as {target:g}%.")
        target /= 100
    if not 0 <= metric.to_error(target) <= metric.most_error:
        raise InputError(
            f"target is {target:g}, and the score is {metric.label}; it must be {metric.score_range}"
        )
    return metric.to_error(target)
