"""The summary of `curveplan compare` in the terminal."""

from collections.abc import Sequence
from statistics import median

from rich.console import Group

from ...studies.comparison_rows import Comparison, MetricRow
from ...studies.schemes import DESCRIPTIONS, JOINT
from ..text import Unit, number, span, visible
from .layout import note, sections, table, warnings

_LARGEST_PLAIN_SHARE = 100


def comparison_report(comparison: Comparison) -> Group:
    """Each scheme at its case's own budget, and how much more it costs than the joint optimum."""
    results = {(row.case, row.scheme, row.metric): row for row in comparison.schemes}
    joules, rises = energy_unit(comparison.schemes), excess(comparison)
    rows = []
    previous = None
    for case, scheme in dict.fromkeys((row.case, row.scheme) for row in comparison.schemes):
        objective, energy, error = (
            results[case, scheme, m] for m in ("objective", "energy_j", "weighted_error")
        )
        rows.append(
            [
                case if case != previous else "",
                visible(scheme),
                number(objective.median, 4),
                percent(rises[case, scheme]) if (case, scheme) in rises else "",
                number(error.median, 4),
                number(energy.median / joules.size),
                span(energy.q1 / joules.size, energy.q3 / joules.size),
                number(energy.mean / joules.size),
            ]
        )
        previous = case
    header = [
        "case",
        "scheme",
        "objective",
        "against\nJDPRC",
        "weighted\nerror",
        f"energy\n({joules.name})",
        f"quartiles\n({joules.name})",
        f"mean\n({joules.name})",
    ]
    title = (
        f"Schemes ({comparison.method}): medians of {comparison.draws} Rayleigh draws, seed {comparison.seed}"
    )
    key = " ".join(
        f"{name}: {DESCRIPTIONS[name]}." for name in comparison.scheme_names if name in DESCRIPTIONS
    )
    unfaded = ", ".join(f"{joules.show(row.energy_j)} ({row.case})" for row in comparison.unfaded)
    notes = note(key), note(f"With no fading, as in the Pareto front, JDPRC takes {unfaded}.")
    return sections([table(title, header, rows), *notes] if rows else [], warnings(comparison.notes))


def excess(comparison: Comparison) -> dict[tuple[str, str], float]:
    """By case and baseline, how far its median objective lies above the joint optimum's, as a share."""
    objectives = [row for row in comparison.schemes if row.metric == "objective"]
    best = {row.case: row for row in objectives if row.scheme == JOINT and row.median > 0}
    # Medians over different draws, as when a scheme has no plan for some, cannot be compared.
    return {
        (row.case, row.scheme): row.median / best[row.case].median - 1
        for row in objectives
        if row.scheme != JOINT and row.case in best and row.draws == best[row.case].draws
    }


def percent(share: float) -> str:
    return f"{share:+z.2%}" if share < _LARGEST_PLAIN_SHARE else f"{100 * share:+.1e}%"


def energy_unit(rows: Sequence[MetricRow]) -> Unit:
    """One unit for all cases. It suits the optimum, since a baseline may need many powers of ten more."""
    energies = [row.median for row in rows if (row.metric, row.scheme) == ("energy_j", JOINT)]
    return Unit.suiting(median(energies or [0]), "J")
