"""The summary of `curveplan compare` in the terminal."""

from rich.console import Group

from ...studies.comparison_rows import Comparison
from ..plots.comparison import energy_unit
from ..text import number, span
from .layout import note, sections, table, warnings


def comparison_report(comparison: Comparison) -> Group:
    """Each scheme at its case's own budget, and how much more it costs than the joint optimum."""
    results = {(row.case, row.scheme, row.metric): row for row in comparison.schemes}
    joules = energy_unit(comparison.schemes)
    rows = []
    previous = None
    for case, scheme in dict.fromkeys((row.case, row.scheme) for row in comparison.schemes):
        objective, energy, error = (
            results[case, scheme, m] for m in ("objective", "energy_j", "weighted_error")
        )
        best = results.get((case, "JDPRC", "objective"))
        # Medians over different draws, as when a scheme has no plan for some, cannot be compared.
        comparable = best and best is not objective and best.draws == objective.draws and best.median > 0
        rows.append(
            [
                case if case != previous else "",
                scheme,
                number(objective.median, 4),
                f"{objective.median / best.median - 1:+z.2%}" if best and comparable else "",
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
    key = note("JDPRC: best partition and rates. EDP: equal bits. ERC: one rate. EDPRC: both.")
    return sections([table(title, header, rows), key] if rows else [], warnings(comparison.notes))
