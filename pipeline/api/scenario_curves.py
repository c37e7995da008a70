"""Filling a scenario's tasks in from curves, by the task's name and the codec's."""

import os
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

from ..errors import InputError, listing, suggest
from ..fitting.task_curve import TaskCurve
from ..metrics import ERROR_RATE, METRICS
from ..scenario.tasks import SET_BY_CODEC
from ..schema.faults import shown
from ..series import RAW
from .notes import Note

ALL = "all"
BUILT_IN = ("shipped", "paper")


def rows_wanting_curves(document: Mapping[str, Any]) -> dict[int, Mapping[str, Any]]:
    """By their index. Whatever is malformed is left for the scenario's own checks to name."""
    rows = document.get("tasks")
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
    """A task's own choices, where a bare name is short for a mapping. Empty if they are malformed."""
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


def checked_codecs(codecs: object) -> str | tuple[str, ...]:
    """`ALL`, or names."""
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
    form: str | None,
    note: Note,
) -> dict[str, TaskCurve]:
    """The curves of `rows` from a curves.json, or one of `BUILT_IN`. Ours stand in for what it lacks.

    With no `form`, a file's curves stay as they were fitted, and ours are in the paper's form.
    """
    from ..fitting.paper import paper_curves
    from ..io.curves_json import read_curves
    from .provenance import shipped_curves

    names = [row["name"] for row in rows]
    file = None if source in BUILT_IN else Path(source).expanduser()
    stored = read_curves(file) if file else {}
    curves = {name: stored[name].refitted(form) if form else stored[name] for name in names if name in stored}
    lacking = [name for name in names if name not in curves]
    stand_ins = dict(paper_curves())
    if lacking and source != "paper":
        coded = checked_codecs(codecs) != (RAW,) or any(row.get("codecs") is not None for row in rows)
        stand_ins |= shipped_curves(lacking, form or "power", coded=coded)
    for name in lacking:
        if name not in stand_ins:
            raise no_curve(name, str(file or f"curves={source}"), stored or stand_ins)
        curves[name] = stand_ins[name]
    if lacking and file:
        sources = " and ".join(sorted({curves[name].source for name in lacking}))
        note(f"{file} has no curve for {', '.join(lacking)}, so {sources} curves stand in.")
    return curves


def no_curve(name: str, place: str, known: Collection[str]) -> InputError:
    rename = f", or rename it ({suggest(name, known)})" if known else ""
    return InputError(
        f"task {name[:80]!r} has no curve in {place}; give its a and b, fit a curve under that name{rename}"
    )


def filled_in(
    rows: Mapping[int, Mapping[str, Any]], curves: Mapping[str, TaskCurve], codecs: object, note: Note
) -> dict[int, dict[str, Any]]:
    """Each of `rows` with the numbers of every codec that it may choose from."""
    wanted = checked_codecs(codecs)
    governed = [curves[row["name"]] for row in rows.values() if row.get("codecs") is None]
    if wanted != (RAW,):
        _say_what_is_lacking(governed, wanted, note)
    return {index: _filled(row, curves[row["name"]], wanted) for index, row in rows.items()}


def _say_what_is_lacking(curves: Sequence[TaskCurve], wanted: str | tuple[str, ...], note: Note) -> None:
    if not curves:
        note("codecs= changes nothing here: every task gives its own curve or its own codecs.")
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
        note(f"{listing(bare)}: raw, with a curve for {which}" + (f"; {remedy}." if wanted == ALL else "."))


def _choices(curve: TaskCurve, wanted: str | tuple[str, ...]) -> list[str]:
    """A task that has none of those wanted keeps its first."""
    return [name for name in curve.codecs if wanted == ALL or name in wanted] or [curve.codec]


def _filled(row: Mapping[str, Any], curve: TaskCurve, wanted: str | tuple[str, ...]) -> dict[str, Any]:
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
        filled = {**row, **{key: options[0][key] for key in SET_BY_CODEC}}
    if row.get("metric") not in (None, curve.metric):
        raise InputError(
            f"{task} has metric {shown(row['metric'])}, but its curve's is {curve.metric}; leave it out"
        )
    return filled | {"metric": ERROR_RATE.name if METRICS[curve.metric].is_error_rate else curve.metric}
