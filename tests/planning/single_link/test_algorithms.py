"""The paper's algorithms and lemmas, on seeded scenarios of its three cases."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq
from solver_audit import column, epochs, flows
from solver_cases import plain_scenario

SEEDS, TASKS = range(25), 12


def string_by_rate_ranges(ends, lower, upper):
    """The paper's quadratic procedure: narrow the range of constant rates until it is empty, then bend."""
    rates, start_s, start_bits = [], 0.0, 0.0
    upper = np.append(np.maximum(upper, lower)[:-1], lower[-1])
    while (first := len(rates)) < len(ends):
        low, high = ((wall[first:] - start_bits) / (ends[first:] - start_s) for wall in (lower, upper))
        empty = np.flatnonzero(np.maximum.accumulate(low) > np.minimum.accumulate(high))
        reach = empty[0] if empty.size else len(low)
        if reach == len(low) or high[reach] < low[:reach].max():
            bend, wall = low[:reach].argmax(), lower
        else:
            bend, wall = high[:reach].argmin(), upper
        rates += [(wall[first + bend] - start_bits) / (ends[first + bend] - start_s)] * (bend + 1)
        start_s, start_bits = ends[first + bend], wall[first + bend]
    return rates


def test_algorithm_1_on_the_papers_tasks_gives_pointnet_nothing(plan_of, shipped):
    plan = plan_of(shipped("paper"), "stratified")
    assert plan.samples == approx([1793.8, 474.0, 486.1, 138.0, 0], abs=0.05)


@pytest.mark.parametrize("seed", SEEDS)
def test_algorithm_1_finds_the_clamped_closed_form(plan_of, seed):
    document = plain_scenario(TASKS, seed)
    size, stored, weight, a, b = (
        column(document, key) for key in ("bits_per_sample", "stored_samples", "weight", "a", "b")
    )

    def bits(log_price):
        return size * np.maximum((weight * a * b / np.exp(log_price) / size) ** (1 / (b + 1)) - stored, 0)

    log_price = brentq(lambda value: bits(value).sum() - document["budget_bits"], -60, 10, xtol=1e-14)
    assert plan_of(document, "stratified").bits == approx(bits(log_price), rel=1e-9)


@pytest.mark.parametrize(
    "limits",
    [
        pytest.param((), id="algorithm_2_unlimited"),
        pytest.param(("buffer_bits",), id="algorithm_3_limited_buffer"),
        pytest.param(("arrivals",), id="algorithm_4_bursty_arrivals"),
        pytest.param(("buffer_bits", "arrivals"), id="algorithms_3_and_4_together"),
    ],
)
def test_string_pulling_matches_the_papers_procedure(plan_of, limits, method):
    for seed in SEEDS:
        document = plain_scenario(TASKS, seed, keep=limits)
        ends, _, available = epochs(document)
        rates, _, used, due = flows(document, plan_of(document, method))
        upper = np.minimum(available, used + document.get("buffer_bits", np.inf))
        assert rates == approx(string_by_rate_ranges(ends, due, upper), abs=1e-8 * rates.max()), seed


@pytest.fixture
def instants(plan_of, method):
    """Over all seeds, for each instant between epochs: how the rate changes, and which wall is touched."""

    def instants(*limits):
        rows = []
        for seed in SEEDS:
            document = plain_scenario(TASKS, seed, keep=limits)
            rates, sent, used, due = flows(document, plan_of(document, method))
            change, slack = np.diff(rates) / rates.max(), 1e-9 * sent[-1]
            stock_over = sent - used - document.get("buffer_bits", np.inf)
            walls = (
                sent - due < slack,
                stock_over > -slack,
                stock_over > slack,
                epochs(document)[2] - sent < slack,
            )
            rows.append(np.array([change < -1e-9, change > 1e-9, *(wall[:-1] for wall in walls)]))
        return np.rec.fromarrays(np.hstack(rows), names="falls,rises,empty,full,overflows,sensor_empty")

    return instants


def test_lemma_2_rates_never_rise_and_fall_only_on_an_empty_buffer(instants):
    at = instants()
    assert not at.rises.any()
    assert at.falls.any() and at.empty[at.falls].all()


def test_lemma_3_the_buffer_fills_and_never_overflows(instants):
    at = instants("buffer_bits")
    assert at.full.any() and not at.overflows.any()


def test_lemma_4_the_rate_changes_only_on_a_full_or_empty_buffer(instants):
    at = instants("buffer_bits")
    between = ~(at.full | at.empty)
    assert between.any() and not (at.falls | at.rises)[between].any()


def test_lemma_5_the_rate_falls_when_empty_and_rises_when_full(instants):
    at = instants("buffer_bits")
    assert at.falls.any() and at.empty[at.falls].all()
    assert at.rises.any() and at.full[at.rises].all()


def test_with_arrivals_the_rate_rises_only_when_the_sensor_is_empty(instants):
    at = instants("arrivals")
    assert at.falls.any() and at.empty[at.falls].all()
    assert at.rises.any() and at.sensor_empty[at.rises].all()
