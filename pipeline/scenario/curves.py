"""Filling in a scenario's tasks from learning curves, which are matched by task name and codec name."""

from __future__ import annotations

import logging
import math
import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InfeasibleError, InputError, listing, shown, suggest
from ..fitting.curve import Curve
from ..metrics import METRICS
from ..power_law import error_at
from ..series import RAW
from .tasks import Codecs, Tasks, read_tasks

if TYPE_CHECKING:
    from .scenario import Scenario

CurveSource = Mapping[str, Curve] | str | os.PathLike[str] | None

ALL = "all"
BUILT_IN = ("shipped", "paper")
OWN_CURVE = "scenario"  # the source of a curve whose numbers the scenario gives

_logger = logging.getLogger(__name__)


def read_tasks_with_curves(
    rows: Any, source: CurveSource, codecs: object
) -> tuple[Tasks, Codecs | None, dict[str, Curve]]:
    """Validate a scenario's tasks, after giving those without `a` and `b` their curves from `source`."""
    wanting = rows_wanting_curves(rows) if source is not None else {}
    curves = _curves_for(wanting.values(), source, codecs) if wanting else {}
    if (wanted := _checked_codecs(codecs)) != (RAW,):
        governed = [curves[row["name"]] for row in wanting.values() if row.get("codecs") is None]
        _report_missing_codecs(governed, wanted)
    if not wanting:
        return *read_tasks(rows), curves
    tasks, options = read_tasks(
        [_filled(row, curves[row["name"]], wanted) if at in wanting else row for at, row in enumerate(rows)]
    )
    most = tasks.max_samples.copy()
    for at, row in wanting.items():
        if row.get("max_samples") is None:
            most[at] = unstored_samples(curves[tasks.names[at]], tasks.stored_samples[at])
    return replace(tasks, max_samples=most), options, curves


def unstored_samples(curve: Curve, stored_samples: float) -> float:
    """Return the samples of the curve's data set that are not yet stored, or infinity if that is unknown."""
    return max(0.0, curve.train_size - stored_samples) if curve.train_size else math.inf


def data_set_too_small(scenario: Scenario) -> InfeasibleError | None:
    """Diagnose an error target that a task cannot reach even with the whole of its data set."""
    tasks, options = scenario.tasks, scenario.codecs or scenario.tasks
    for at in np.flatnonzero(tasks.max_error < np.inf):
        curve, stored = scenario.curves.get(tasks.names[at]), tasks.stored_samples[at]
        if not (curve and curve.train_size) or tasks.max_samples[at] != unstored_samples(curve, stored):
            continue
        rows = scenario.codecs.task == at if scenario.codecs else [at]
        least = error_at(
            max(curve.train_size, stored), options.a[rows], options.b[rows], options.floor[rows]
        ).min()
        if least > tasks.max_error[at]:
            can_reach = options.floor[rows].min() < tasks.max_error[at]
            more = ". If the device can collect more, give the task max_samples: unlimited" * bool(can_reach)
            return InfeasibleError(
                f"task {shown(tasks.names[at])} cannot reach max_error {tasks.max_error[at]:g}: all "
                f"{curve.train_size:,} samples of its data set give {least:.4g}; raise max_error to "
                f"{least * 1.001:.4g} or more{more}"
            )
    return None


def rows_wanting_curves(rows: object) -> dict[int, Mapping[str, Any]]:
    """Return the tasks that lack a curve, by index. Malformed rows are left for validation to report."""
    return {
        index: row
        for index, row in enumerate(rows if isinstance(rows, list | tuple) else ())
        if (type(row) is dict or isinstance(row, Mapping))
        and _lacks_curve(row)
        and isinstance(row.get("name"), str)
        if (listed := listed_codecs(row)) is None or any(map(_lacks_curve, listed))
    }


def _lacks_curve(row: Mapping[str, Any]) -> bool:
    return row.get("a") is None and row.get("b") is None


def listed_codecs(row: Mapping[str, Any]) -> list[Mapping[str, Any]] | None:
    """Return the codecs that a task lists, as mappings, or an empty list if they are malformed."""
    codecs = row.get("codecs")
    if codecs is None or (isinstance(codecs, str) and codecs == ALL):
        return None
    given = codecs if isinstance(codecs, list | tuple) else ()
    listed = [{"name": codec} if isinstance(codec, str) else codec for codec in given]
    return (
        listed
        if all(isinstance(codec, Mapping) and isinstance(codec.get("name"), str) for codec in listed)
        else []
    )


def _checked_codecs(codecs: object) -> str | tuple[str, ...]:
    """Return `ALL`, or a tuple of names."""
    names = (RAW,) if codecs is None else (codecs,) if isinstance(codecs, str) else codecs
    if (
        not isinstance(names, Collection)
        or not len(names)
        or not all(isinstance(name, str) for name in names)
    ):
        raise InputError(f"codecs must be all or a list of names, such as [raw,webp10], not {shown(codecs)}")
    return ALL if ALL in names else tuple(dict.fromkeys(names))


def find_curves(
    rows: Collection[Mapping[str, Any]],
    source: str | os.PathLike[str],
    codecs: object,
    form: str | None = None,
) -> dict[str, Curve]:
    """Find the curves of `rows` in a curves.json or in one of `BUILT_IN`, which also supply any it lacks.

    With no `form`, a file's curves stay as they were fitted, and the shipped ones are power laws.
    """
    from ..fitting.paper import paper_curves
    from ..io.curves_json import read_curves
    from ..io.shipped import shipped_curves

    names = [row["name"] for row in rows]
    file = None if source in BUILT_IN else Path(source).expanduser()
    stored = read_curves(file) if file else {}
    curves = {name: stored[name].refitted(form) if form else stored[name] for name in names if name in stored}
    lacking = [name for name in names if name not in curves]
    built_in = dict(paper_curves())
    if lacking and source != "paper":
        coded = _checked_codecs(codecs) != (RAW,) or any(row.get("codecs") is not None for row in rows)
        built_in |= shipped_curves(lacking, form or "power", coded=coded)
    for name in lacking:
        if name not in built_in:
            raise _no_curve(name, str(file or f"curves={source}"), stored or built_in)
        curves[name] = built_in[name]
    if lacking and file:
        sources = " and ".join(sorted({curves[name].source for name in lacking}))
        _logger.info(f"{file} has no curve for {', '.join(lacking)}, so {sources} curves stand in.")
    return curves


def _no_curve(name: str, place: str, known: Collection[str]) -> InputError:
    rename = f", or rename it ({suggest(name, known)})" if known else ""
    return InputError(
        f"task {name[:80]!r} has no curve in {place}; give its a and b, fit a curve under that name{rename}"
    )


def _curves_for(rows: Collection[Mapping[str, Any]], source: object, codecs: object) -> dict[str, Curve]:
    if isinstance(source, str | os.PathLike):
        return find_curves(rows, source, codecs)
    if not isinstance(source, Mapping):
        raise InputError(
            f"curves must be what fit returned, a file, 'shipped' or 'paper', not {shown(source)}"
        )
    curves = {}
    for name in (row["name"] for row in rows):
        if name not in source:
            raise _no_curve(name, "curves=", [str(known) for known in source])
        if not isinstance(curve := source[name], Curve):
            raise InputError(f"curves[{shown(name)}] must be a Curve, not {shown(curve)}; fit makes one")
        curves[name] = replace(curve, task=name)
    return curves


def _report_missing_codecs(curves: Sequence[Curve], wanted: str | tuple[str, ...]) -> None:
    if not curves:
        _logger.info("codecs= changes nothing here: every task gives its own curve or its own codecs.")
        return
    known = dict.fromkeys(name for curve in curves for name in curve.codecs)
    remedy = "measure them with codecs=all, or take ours with curves=shipped"
    for name in () if wanted == ALL else wanted:
        if name not in known:
            hint = suggest(name, known) if list(known) != [RAW] else remedy
            raise InputError(f"codecs names {shown(name)}, which no task has a curve for; {hint}")
    bare = [curve.task for curve in curves if not set(_choices(curve, wanted)) - {RAW}]
    if bare:
        which = "no other codec" if wanted == ALL else "none of those codecs"
        _logger.info(
            f"{listing(bare)}: raw, with a curve for {which}" + (f"; {remedy}." if wanted == ALL else ".")
        )


def _choices(curve: Curve, wanted: str | tuple[str, ...]) -> list[str]:
    """Return the wanted codecs that the task has curves for, or else its first codec."""
    return [name for name in curve.codecs if wanted == ALL or name in wanted] or [curve.codec]


def _filled(row: Mapping[str, Any], curve: Curve, wanted: str | tuple[str, ...]) -> dict[str, Any]:
    task, by_codec = f"task {row['name'][:80]!r}", curve.codecs
    names = _choices(curve, wanted if row.get("codecs") is None else ALL)
    options = [dict(option) for option in listed_codecs(row) or [{"name": name} for name in names]]
    profiles = set()
    for option in filter(_lacks_curve, options):
        if row.get("floor") is not None or option.get("floor") is not None:
            raise InputError(f"{task} has a floor but no a and b; give all three, or none")
        if (found := by_codec.get(option["name"])) is None:
            raise InputError(
                f"{task} has no curve for the codec {shown(option['name'])}; give its a and b, measure it, "
                f"or rename it ({suggest(option['name'], by_codec)})"
            )
        profiles.add(str(found.profile))
        # The task's own bits_per_sample is the size of a sample as it is, before any codec.
        own_bits = row.get("bits_per_sample") if found.codec == curve.codec else None
        sizes = (option.get("bits_per_sample"), own_bits, found.bits_per_sample)
        bits = next((size for size in sizes if size is not None), None)
        if bits is None and len(by_codec) > 1:
            raise InputError(
                f"{task} has no bits_per_sample for the codec {shown(found.codec)}; add that column to the "
                f"measurements, or give the task codecs: [{{name: {found.codec}, bits_per_sample: ...}}]"
            )
        option.update(bits_per_sample=bits, a=found.a, b=found.b, floor=found.floor)
    if len(profiles) > 1:
        raise InputError(
            f"{task} has codecs measured under different profiles ({', '.join(sorted(profiles))}), which "
            "cannot be compared; measure them all under one"
        )
    filled = {**row, "codecs": options}
    if [option["name"] for option in options] == [RAW] and row.get("codecs") is None:
        filled = {**row, **{key: value for key, value in options[0].items() if key != "name"}}
    metric = row.get("metric") or curve.metric
    is_same_error = metric in ("error", "accuracy") and METRICS[curve.metric].is_error_rate
    if metric != curve.metric and not is_same_error:
        raise InputError(
            f"{task} has metric {shown(metric)}, but its curve's is {curve.metric}; leave it out"
        )
    return filled | {"metric": metric}
