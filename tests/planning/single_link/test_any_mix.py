"""Every field in combination: against CVXPY, in other units, with ties and with limits only just met."""

import copy
import itertools

import numpy as np
import pytest
from curveplan import Scenario, solve
from curveplan.errors import InfeasibleError, OutOfRangeError
from pytest import approx
from solver_audit import faults
from solver_cases import mixed_scenario, random_scenario, tightened, with_twins
from solver_reference import solve_with_cvxpy

TIGHT = {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}


@pytest.fixture
def solvable(plan_of, method):
    """The documents that have a plan, each with its seed and its audited plan. Most must have one."""

    def solvable(seeds, make=random_scenario, **settings):
        found = []
        for seed in seeds:
            document = make(seed, **settings)
            try:
                found.append((seed, document, plan_of(document, method)))
            except (InfeasibleError, OutOfRangeError):
                continue
        assert len(found) > 0.7 * len(seeds)
        return found

    return solvable


def test_the_optimum_is_cvxpys(solvable, method):
    compared = 0
    for seed, document, plan in solvable(range(100), most_tasks=12):
        reference = solve_with_cvxpy(document, method, **TIGHT)
        if reference.status == "optimal" and plan.objective > 0:
            assert plan.objective == approx(reference.objective, rel=1e-5), seed
            compared += 1
    assert compared >= 70


def test_stratified_spends_cvxpys_least_energy_on_its_partition(plan_of):
    compared = 0
    for seed in range(12):
        document = mixed_scenario(8, seed)
        plan = plan_of(document, "stratified")
        document["tasks"] = [{**task, "weight": 0} for task in document["tasks"]]
        reference = solve_with_cvxpy(document, fixed_bits=plan.bits * (1 - 1e-6))
        if reference.status == "optimal":
            assert plan.energy_j == approx(reference.objective, rel=1e-4), seed
            compared += 1
    assert compared >= 6


def test_a_scenario_refused_for_its_bits_has_no_plan_in_cvxpy():
    statuses = []
    for seed in range(600):
        document = random_scenario(seed, most_tasks=8)
        try:
            solve(Scenario.from_dict(document), whole_samples=False)
        except InfeasibleError as error:
            if "bits in all" in str(error) and "max_energy_j" not in str(error):
                statuses.append(solve_with_cvxpy(document, "stratified").status)
    assert len(statuses) >= 10 and all(status.startswith("infeasible") for status in statuses)


@pytest.mark.parametrize("wild", [False, True])
def test_random_mixes_are_feasible_and_proven(solvable, wild):
    assert max(plan.gap for _, _, plan in solvable(range(600), wild=wild, most_tasks=1000)) <= 1e-8


def test_each_added_limit_can_only_cost(plan_of, method):
    full = mixed_scenario(6, 3)
    free = plan_of(full, method)
    full["max_energy_j"], full["link"]["max_power_w"] = 0.5 * free.energy_j, 0.5 * free.power_w.max()
    least, most = full["tasks"][-1], full["tasks"][int(free.bits[:-1].argmax())]
    least["max_error"], most["max_samples"] = least["a"] * (least["stored_samples"] + 3) ** -least["b"], 5
    limits = [(full, "buffer_bits"), (full, "arrivals"), (full, "max_energy_j")]
    limits += [(full["link"], "max_power_w"), (least, "max_error"), (most, "max_samples")]
    objectives = np.empty((2,) * len(limits))
    for present in itertools.product((0, 1), repeat=len(limits)):
        document, places = copy.deepcopy((full, limits))
        for kept, (section, key) in zip(present, places, strict=True):
            if not kept:
                del section[key]
        objectives[present] = plan_of(document, method).objective
    for axis in range(len(limits)):
        assert np.diff(objectives, axis=axis).min() > -1e-8 * objectives.max()
    assert objectives.flat[-1] > 1.01 * objectives.flat[0]


def in_other_units(document, bit, second, watt, worth):
    document = copy.deepcopy(document)
    link, arrivals = document["link"], document.get("arrivals", {})
    factors = [
        (document, {"budget_bits": bit, "buffer_bits": bit, "max_energy_j": watt * second}),
        (document, {"energy_weight": worth / watt / second}),
        (link, {"bandwidth_hz": bit / second, "noise_w": watt, "max_power_w": watt}),
        (link["gain"] if isinstance(link["gain"], dict) else {}, {"until_s": second}),
        (arrivals, {"times_s": second, "total_bits": bit}),
        *(
            (task, {"deadline_s": second, "bits_per_sample": bit, "weight": worth})
            for task in document["tasks"]
        ),
    ]
    for section, scales in factors:
        section.update(
            {key: np.multiply(section[key], scales[key]).tolist() for key in scales.keys() & section}
        )
    return document


def test_units_and_the_order_of_tasks_do_not_matter(solvable, plan_of, method):
    for seed, document, plan in solvable(range(150)):
        rng = np.random.default_rng(seed)
        bit, second, watt, worth = 10 ** rng.uniform(-15, 15, 4)
        other = in_other_units(document, bit, second, watt, worth)
        rng.shuffle(other["tasks"])
        assert plan_of(other, method).objective / worth == approx(plan.objective, rel=2e-8), seed


def test_twins_fare_alike(solvable):
    for seed, _, plan in solvable(range(100), lambda seed: with_twins(random_scenario(seed))):
        first, *others = plan.errors.reshape(3, -1)
        assert others == [approx(first, rel=1e-4)] * 2, seed


def test_limits_moved_onto_the_optimum_leave_it_the_optimum(solvable, plan_of, method):
    # 74 and 791 meet max_error to its last digit; in 546 and 551 the battery is the least energy.
    for seed, document, plan in solvable([*range(300), 546, 551, 791], most_tasks=100):
        assert plan_of(tightened(document, plan, seed), method).objective == approx(plan.objective, rel=2e-8)


@pytest.mark.parametrize(
    ("seed", "method"),
    [
        pytest.param(1970, "merged", id="max_error needs 444 nats"),
        pytest.param(9189, "merged", id="max_error needs 639 nats"),
        pytest.param(2589, "stratified", id="energy near overflow"),
        pytest.param(20785, "stratified", id="rate near overflow"),
        pytest.param(7178, "stratified", id="a share below the rounding of the sum"),
        pytest.param(7278, "merged", id="a bit costs far more than the whole error"),
    ],
)
def test_the_edges_of_floating_point(plan_of, seed, method):
    assert plan_of(random_scenario(seed, wild=True, most_tasks=100), method).gap <= 1e-8


def test_twenty_thousand_tasks_with_buffer_arrivals_and_fading(method):
    document = mixed_scenario(20_000, 1)
    plan = solve(Scenario.from_dict(document), method, whole_samples=False)
    assert faults(document, plan) == [] and plan.gap <= 1e-6
