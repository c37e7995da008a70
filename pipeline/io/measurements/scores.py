"""A column of scores as the errors that are fitted."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from typing import NamedTuple

from ...data.tables.numerals import decimal_mark
from ...errors import InputError
from ...metrics import METRICS, Metric
from ..syntax.names import quoted, some
from .cells import Cells, written
from .columns import vocabulary as words
from .columns.behaviour import Runs, metric_from_values, trend
from .columns.score import ScoreColumn, score_name
from .columns.vocabulary import TRAINING, name_of

_MOST_METRICS = 100
_OWN_UNITS = "metric=mae (or rmse, mse, loss)"


class Scores(NamedTuple):
    column: int
    label: str
    metric: Metric
    errors: dict[int, float]  # by row
    how: str  # what the column's name does not say


def metric_column(cells: Cells, scores: Sequence[ScoreColumn]) -> int | None:
    """The column that says, row by row, what a bare `value` or `error` is."""
    if any(name_of(cells.header[score.at]).metric not in (None, "error") for score in scores):
        return None
    for at, name in enumerate(map(name_of, cells.header)):
        kinds = [kind for kind in dict.fromkeys(cells.columns[at]) if kind]
        if len(kinds) <= _MOST_METRICS and not name.has(words.CURVE, words.METRIC_WORDS["loss"]):
            known = sum(bool(name_of(kind).metric) for kind in kinds)
            if known and (name.has(words.SCORE) or (known == len(kinds) and not cells.is_ours)):
                return at
    return None


def read_scores(
    cells: Cells, score: ScoreColumn, kinds_at: int | None, runs: Runs, given: Metric | None
) -> Iterator[Scores]:
    """One set of scores for a column, or one for each metric that its rows name."""
    if kinds_at is None:
        yield _Column(cells, score, cells.header[score.at], range(len(cells.lines)), runs).read(given)
        return
    rows: defaultdict[str, list[int]] = defaultdict(list)
    for row, kind in enumerate(cells.columns[kinds_at]):
        rows[kind or cells.header[score.at]].append(row)
    names = {kind: name for kind in rows if (name := score_name(kind)) and name.metric}
    stages = {name.metric: name.stage for name in sorted(names.values(), key=lambda name: -name.stage)}
    held_out = [kind for kind, name in names.items() if name.stage == stages[name.metric] < TRAINING]
    if len(rows) == 1:  # the only kind was chosen on purpose
        held_out = list(names)
    kept = [kind for kind in held_out if given is None or names[kind].metric in (given.name, "other")]
    if not kept:
        remedy = f"leave out metric={given.name}" if given else "add rows with a test or validation score"
        kinds = some(list(map(quoted, rows)))
        raise InputError(
            f"{cells.source}: {cells.title(kinds_at)} says that the scores are {kinds}; {remedy}"
        )
    for kind, own in rows.items():
        if kind in kept:
            yield _Column(cells, score._replace(label=f"{score.label} {kind}".strip()), kind, own, runs).read(
                given
            )
        else:
            cells.remark(f"skipped, since {cells.title(kinds_at)} is {quoted(kind)}", own)


class _Column:
    """Some rows of a column. `kind` is what their scores are called: its name, or a cell beside each."""

    def __init__(self, cells: Cells, score: ScoreColumn, kind: str, rows: Iterable[int], runs: Runs) -> None:
        self.cells, self.score, self.kind, self.runs = cells, score, kind, runs
        self.name, self.header = name_of(kind), name_of(cells.header[score.at])
        texts = {row: cells.columns[score.at][row] for row in rows}
        self.written = {cell: written(cell) for cell in dict.fromkeys(texts.values())}
        self.values = {
            cell: value for cell, own in self.written.items() if (value := own.value()) is not None
        }
        self.texts = {row: cell for row, cell in texts.items() if cell in self.values}
        self.in_percent = self.name.has(words.PERCENT) or self.header.has(words.PERCENT)
        self.how: list[str] = []

    def read(self, given: Metric | None) -> Scores:
        metric = self._metric(given)
        if metric.is_rate and not self.cells.is_ours:
            self._settle_percent(is_named=given is not None or metric.best_at_one)
        values = self._shares() if metric.is_rate or metric.best_at_one else self._in_own_unit()
        if metric.best_at_one and not self._is_fitted_already():
            values = {cell: 1 - value for cell, value in values.items()}
        errors = {
            cell: float(value) + 0.0 for cell, value in values.items() if 0 <= value <= metric.most_error
        }
        errors = {cell: error for cell, error in errors.items() if error < math.inf}
        if impossible := [row for row, cell in self.texts.items() if cell not in errors]:
            problem = f"is out of range; as {metric.label} it must be {metric.score_range}"
            if 2 * len(impossible) > len(self.texts):
                raise self._fault(impossible[0], f"{problem}, so say what it is, as in {_OWN_UNITS}")
            example = f"{self.cells.title(self.score.at)} {quoted(self.texts[impossible[0]])}"
            self.cells.remark(f"skipped, since {example} {problem}", impossible)
        by_row = {row: errors[cell] for row, cell in self.texts.items() if cell in errors}
        return Scores(self.score.at, self.score.label, metric, by_row, "; ".join(self.how))

    def _fault(self, row: int, problem: str) -> InputError:
        return self.cells.fault(row, self.score.at, problem)

    def _by_row(self, values: dict[str, Decimal]) -> dict[int, float]:
        return {row: float(values[cell]) for row, cell in self.texts.items()}

    def _metric(self, given: Metric | None) -> Metric:
        named = METRICS.get(self.name.metric or "")
        if given and named and named.name != "error" and named.best_at_one != given.best_at_one:
            raise InputError(
                f"{self.cells.source}: metric={given.name} contradicts the name {quoted(self.kind)}; "
                "leave it out, or name another column with columns.score=NAME"
            )
        if metric := given or named:
            return metric
        if self.name.metric:
            metric = METRICS["accuracy" if min(self.values.values(), default=0) >= 0 else "r2"]
        else:
            metric = metric_from_values(self.cells, self.score, self._by_row(self._shares()), self.runs)
        self.how.append(
            f"{'higher' if metric.best_at_one else 'lower'} is taken as better; metric=NAME says otherwise"
        )
        return metric

    def _is_fitted_already(self) -> bool:
        """Our own files hold 1 minus the score under `error`, and users' may hold the score itself."""
        if self.header.metric != "error" or self.name == self.header:
            return "complement" in self.name.words
        if self.cells.is_ours:
            return True
        if falls := trend(self._by_row(self.values), self.runs) < 0:
            self.how.append("taken as 1 minus the score, since it falls")
        return falls

    def _shares(self) -> dict[str, Decimal]:
        return {
            cell: value / 100 if self.in_percent or self.written[cell].in_percent else value
            for cell, value in self.values.items()
        }

    def _in_own_unit(self) -> dict[str, Decimal]:
        point = decimal_mark((own.digits for own in self.written.values()), self.cells.point)
        values = {cell: self.written[cell].value(point) or Decimal(0) for cell in self.values}
        if (
            max(values.values(), default=0) <= 0 > min(values.values(), default=0)
        ):  # as scikit-learn gives them
            self.how.append("without its minus sign")
            return {cell: -value for cell, value in values.items()}
        return values

    def _settle_percent(self, *, is_named: bool) -> None:
        """An accuracy of 91 can only be a percentage. An error of 40 may as well be in metres."""
        bare = {
            row: self.values[cell] for row, cell in self.texts.items() if not self.written[cell].in_percent
        }
        above = [row for row, value in bare.items() if value > 1]
        below = [row for row, value in bare.items() if 0 < value <= 1]
        if split := [row for row in bare if re.fullmatch(r"0\d\d", self.texts[row])]:
            raise self._fault(
                split[0], "looks like the end of a number with a thousands comma; put that number in quotes"
            )
        if self.in_percent:
            if below and not above:
                top = max(bare.values())
                self.how.append(
                    f"the header says percent, so {top} is read as {top}%; for fractions, remove the unit"
                )
        elif is_named and len(below) < min(2, len(above)):
            self.in_percent = True
            self.how.append("in percent")
        elif above and not (is_named and len(above) == 1 < len(below)):  # one slip is skipped as out of range
            remedy = "for percentages, add (%) to the column's name"
            if not is_named:
                remedy += f"{'' if below else ' or add metric=error'}"
                remedy += f"; for an error in its own unit, add {_OWN_UNITS}"
            raise self._fault(above[0], f"is above 1 but has no percent sign; {remedy}")
        else:
            self._refuse_mixed_signs(bare.keys(), below)

    def _refuse_mixed_signs(self, bare: Iterable[int], below_one: Sequence[int]) -> None:
        """Among 3% and 1.2%, a bare 0.8 is as likely 0.8% as 80%."""
        signed = [row for row in self.texts.keys() - bare if self.values[self.texts[row]] <= 100]
        curves = {self.runs.curves[row] for row in signed}
        for row in below_one:
            if self.runs.curves[row] in curves:
                raise self._fault(
                    row, "has no percent sign, though other rows of this task do; write them all one way"
                )
