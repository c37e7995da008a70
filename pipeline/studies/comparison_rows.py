"""The results of a comparison, as tidy tables: `dataclasses.asdict` of a row is a line of a CSV file."""

from dataclasses import dataclass

METRICS = ("objective", "energy_j", "weighted_error")


@dataclass(frozen=True)
class MetricRow:
    """One of `METRICS` for one scheme, over `draws` channel draws. `q1` and `q3` are the quartiles."""

    case: str
    scheme: str
    budget_bits: float
    metric: str
    draws: int
    mean: float
    median: float
    q1: float
    q3: float


@dataclass(frozen=True)
class TaskRow:
    """One task's predicted error over the draws, and its median count of samples sent."""

    case: str
    scheme: str
    task: str
    samples: float
    draws: int
    mean: float
    median: float
    q1: float
    q3: float


@dataclass(frozen=True)
class TunnelRow:
    """One point of a `Tunnel`."""

    case: str
    time_s: float
    sent_bits: float
    due_bits: float
    limit_bits: float


@dataclass(frozen=True)
class ParetoRow:
    """The optimum under one `energy_weight`."""

    case: str
    energy_weight: float
    energy_j: float
    weighted_error: float


@dataclass(frozen=True)
class Comparison:
    """The paper's experiments, in real-valued samples.

    `budgets` has every case and scheme over a range of budgets; its JDPRC rows set the cases against
    one another. `schemes` and `tasks` are at each case's own budget. `tunnels`, `pareto` and `unfaded`
    are JDPRC on each case's own channel, with no draw. A scheme that has no plan has no row, but a note.
    """

    method: str
    seed: int
    draws: int
    budgets: tuple[MetricRow, ...] = ()
    schemes: tuple[MetricRow, ...] = ()
    tasks: tuple[TaskRow, ...] = ()
    tunnels: tuple[TunnelRow, ...] = ()
    pareto: tuple[ParetoRow, ...] = ()
    unfaded: tuple[ParetoRow, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def scheme_names(self) -> list[str]:
        return list(dict.fromkeys(row.scheme for row in self.budgets))
