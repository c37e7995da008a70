"""The audit by mutation: a solver that works to a looser limit than the user's must be caught."""

import copy

import numpy as np
import pytest
from curveplan import Scenario, solve
from curveplan.planning.audit import audit
from curveplan.planning.model.plan import SolveError
from curveplan.planning.model.values import derive

LINK = {"bandwidth_hz": 100, "noise_w": 1, "gain": 1}
TASK = {"bits_per_sample": 10, "weight": 1, "a": 1, "b": 0.5}
PLAIN = {
    "budget_bits": 3000,
    "energy_weight": 1e-4,
    "link": LINK,
    "tasks": [{"name": "early", "deadline_s": 10, **TASK}, {"name": "late", "deadline_s": 30, **TASK}],
}
# The field, its value for the user and for the solver, and what the audit must name.
PAPERS_LIMITS = [
    ("budget_bits", 3000, 3030, "budget_bits"),
    ("buffer_bits", 500, 510, "buffer_bits"),
    ("max_energy_j", 10, 10.5, "max_energy_j"),
    ("arrivals", *({"times_s": [30], "total_bits": [bits]} for bits in (1500, 1530)), "arrivals"),
    ("arrivals", *({"times_s": [at], "total_bits": [3000], "shape": "step"} for at in (5, 4.9)), "arrivals"),
    ("link.max_power_w", 0.5, 0.51, "max_power_w"),
    ("link.gain", 1, 1.01, "rates"),
    ("link.gain", *({"until_s": [at, 30], "values": [2, 1]} for at in (5, 5.1)), "rates"),
    ("link.noise_w", 1, 0.99, "rates"),
    ("link.bandwidth_hz", 100, 101, "rates"),
    ("link.rate_law", "exp", "shannon", "rates"),
    ("tasks.0.deadline_s", 10, 10.1, "deadline"),
    ("tasks.0.max_samples", 20, 21, "max_samples"),
    ("tasks.1.max_error", 0.065, 0.066, "max_error"),
    ("tasks.0.bits_per_sample", 10, 9.9, "figures"),
    ("tasks.0.stored_samples", 0, 1, "figures"),
    ("tasks.0.a", 1, 0.99, "figures"),
    ("tasks.0.weight", 1, 0.99, "figures"),
    ("energy_weight", 1e-4, 0.99e-4, "figures"),
]


def changed(document, field, value):
    document = place = copy.deepcopy(document)
    *path, last = field.split(".")
    for key in path:
        place = place[int(key)] if key.isdigit() else place[key]
    place[last] = value
    return Scenario.from_dict(document)


@pytest.mark.parametrize("whole_samples", [False, True])
@pytest.mark.parametrize(("field", "given", "loosened", "named"), PAPERS_LIMITS)
def test_a_plan_for_a_looser_link_is_refused(field, given, loosened, named, whole_samples):
    scenario = changed(PLAIN, field, given)
    audit(scenario, solve(scenario, whole_samples=whole_samples))
    with pytest.raises(SolveError, match=named):
        audit(scenario, solve(changed(PLAIN, field, loosened), whole_samples=whole_samples))


@pytest.mark.parametrize("figure", ["energy_j", "weighted_error", "objective", "errors", "bits", "power_w"])
@pytest.mark.parametrize("factor", [1 - 1e-7, 1 + 1e-7, np.nan])
def test_every_figure_is_worked_out_again(figure, factor):
    scenario = Scenario.from_dict(PLAIN)
    plan = solve(scenario)
    wrong = getattr(plan, figure) * factor
    if isinstance(wrong, np.ndarray):
        wrong.flags.writeable = False
    with pytest.raises(SolveError):
        audit(scenario, derive(plan, **{figure: wrong}))


def test_fractions_do_not_pass_for_whole_samples():
    scenario = Scenario.from_dict(PLAIN)
    with pytest.raises(SolveError, match="whole_samples"):
        audit(scenario, derive(solve(scenario, whole_samples=False), whole_samples=True))
