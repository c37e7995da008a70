"""Reading tables of training runs.

A measurements.csv that curveplan wrote is read directly. Any other table goes to `reader`, which infers
what its columns hold.
"""

import os
import unicodedata
from pathlib import Path
from typing import Any, NamedTuple

from ...series import RAW, Series
from ..files import quoted, some
from ..trial_log import read_series


class Reading(NamedTuple):
    """`series` has the tasks in order of first appearance, and each task's newest series last.

    `notes` is meant to be shown: how the table was read, and then what was skipped or inferred.
    """

    series: tuple[Series, ...]
    notes: tuple[str, ...]

    def current(self, profile: str | None = None) -> "Reading":
        """Keep the newest series of each task and codec, of `profile` if given, and note the rest.

        >>> runs = Series("t", (10,), (0.5,), "quick"), Series("t", (10,), (0.4,), "cpu")
        >>> Reading(runs, ()).current().notes
        ("Left out 1 row(s) of another profile or an earlier recipe: 't' ('quick').",)
        """
        eligible = [series for series in self.series if profile in (None, series.profile)]
        bases = {series.task: _base(series) for series in eligible}
        newest = {(each.task, each.codec): each for each in eligible if _base(each) == bases[each.task]}
        left_out = [series for series in self.series if newest.get((series.task, series.codec)) is not series]
        if not left_out:
            return self
        note = (
            f"Left out {sum(len(series.samples) for series in left_out):,} row(s) of another profile "
            f"or an earlier recipe: {some([_describe(series) for series in left_out])}."
        )
        return Reading(tuple(newest.values()), (*self.notes, note))


def _base(series: Series) -> tuple[str | None, str]:
    """Return what a task's codecs must share. A lossy codec's recipe is raw's, and more after a +."""
    return series.profile, (series.recipe or "").partition("+")[0] if series.profile else ""


def _describe(series: Series) -> str:
    origins = [series.profile, series.recipe, series.codec != RAW and series.codec]
    return f"{quoted(series.task)} ({', '.join(quoted(each) for each in origins if each) or 'no profile'})"


def folded(name: str) -> str:
    """Return a spelling that is the same for names that look alike."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().rstrip(".").split())


def read_runs(source: Any, profile: str | None = None, **settings: Any) -> Reading:
    """Read the current series of each task and codec. `settings` are those of `reader.read_measurements`."""
    series = read_series(Path(source)) if isinstance(source, str | os.PathLike) and not settings else None
    # Names that look alike show that the file was edited, and the general reader deals with those.
    if series and len({(folded(s.task), folded(s.codec), s.profile, s.recipe) for s in series}) == len(
        series
    ):
        runs = sum(len(each.samples) for each in series)
        return Reading(tuple(series), (f"Read {runs:,} runs from {source}.",)).current(profile)

    from .reader import read_measurements

    return read_measurements(source, **settings).current(profile)
