"""The summary of `curveplan compare` in the terminal."""

from rich.console import Group

from ..planning import Comparison
from .tables import NAME_CELLS, note, sections, table, warning
from .text import number, quantity, short_names

_MOST_NOTES = 12


def comparison_report(comparison: Comparison) -> Group:
    """Each scheme at its case's own budget, and how much more it costs than the joint optimum."""
    results = {(row.case, row.scheme, row.metric): row for row in comparison.schemes}
    cases = short_names((row.case for row in comparison.schemes), NAME_CELLS - 6)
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
                cases[case] if case != previous else "",
                scheme,
                number(objective.median, 4),
                f"{objective.median / best.median - 1:+z.2%}" if best and comparable else "",
                number(error.median, 4),
                quantity(energy.median, "J"),
                quantity(energy.mean, "J"),
            ]
        )
        previous = case
    header = ["case", "scheme", "objective", "against\nJDPRC", "weighted\nerror", "energy", "mean\nenergy"]
    title = (
        f"Schemes ({comparison.method}): medians of {comparison.draws} Rayleigh draws, seed {comparison.seed}"
    )
    key = note("JDPRC: best partition and rates. EDP: equal bits. ERC: one rate. EDPRC: both.")
    notes = [warning(line) for line in comparison.notes[:_MOST_NOTES]]
    if len(comparison.notes) > _MOST_NOTES:
        notes.append(warning(f"There are {len(comparison.notes) - _MOST_NOTES:,} more such notes."))
    return sections([table(title, header, rows, words=(0, 1)), key] if rows else [], notes)
