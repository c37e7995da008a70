"""The audit by mutation: a solver that works to a looser limit than the user's must be caught."""

import copy
from dataclasses import replace

import numpy as np
import pytest
from curveplan import Scenario, solve
from curveplan.errors import SolveError
from curveplan.planning.audit import audit, audit_timetable
from curveplan.planning.plan import SensorResults, Transmissions
from curveplan.planning.timetable import schedulable, schedule_columns, timetable

LINK = {"bandwidth_hz": 100, "noise_w": 1, "gain": 1}
CURVE = {"a": 1, "b": 0.5}
TASK = {"bits_per_sample": 10, "weight": 1, **CURVE}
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


def frozen(*arrays):
    """As a plan's own are, so that the audit is not compiled again."""
    for array in arrays:
        array.flags.writeable = False
    return arrays


def changed(document, field, value):
    document = place = copy.deepcopy(document)
    *path, last = field.split(".")
    for key in path:
        place = place[int(key)] if key.isdigit() else place[key]
    place[int(last) if last.isdigit() else last] = value
    return Scenario.from_dict(document)


@pytest.mark.parametrize("whole_samples", [False, True])
@pytest.mark.parametrize(("field", "given", "loosened", "named"), PAPERS_LIMITS)
def test_a_plan_for_a_looser_link_is_refused(field, given, loosened, named, whole_samples):
    scenario = changed(PLAIN, field, given)
    audit(scenario, solve(scenario, whole_samples=whole_samples))
    with pytest.raises(SolveError, match=named):
        audit(scenario, solve(changed(PLAIN, field, loosened), whole_samples=whole_samples))


def test_no_plan_leaves_a_solver_unaudited():
    with pytest.raises(SolveError, match="budget_bits"):
        schedulable(Scenario.from_dict(PLAIN), lambda scenario: solve(replace(scenario, budget_bits=3030)))


@pytest.mark.parametrize("figure", ["energy_j", "weighted_error", "objective", "errors", "bits", "power_w"])
@pytest.mark.parametrize("factor", [1 - 1e-7, 1 + 1e-7, np.nan])
def test_every_figure_is_worked_out_again(figure, factor):
    scenario = Scenario.from_dict(PLAIN)
    plan = solve(scenario)
    wrong = getattr(plan, figure) * factor
    frozen(np.asarray(wrong))
    with pytest.raises(SolveError):
        audit(scenario, replace(plan, **{figure: wrong}))


def test_fractions_do_not_pass_for_whole_samples():
    scenario = Scenario.from_dict(PLAIN)
    with pytest.raises(SolveError, match="whole_samples"):
        audit(scenario, replace(solve(scenario, whole_samples=False), whole_samples=True))


RADIO = LINK | {"circuit_w": 0.5, "amplifier_efficiency": 0.5, "sleep_w": 0.01, "max_power_w": 2}
SENSORS = PLAIN | {
    "link": RADIO,
    "sensors": [{"name": "near", "link": {}}, {"name": "far", "link": {"gain": 0.5}}],
}
RADIOS_LIMITS = [
    ("budget_bits", 1000, 1010, "budget_bits"),
    ("buffer_bits", 500, 510, "buffer_bits"),
    ("max_energy_j", 20, 20.2, "max_energy_j"),
    ("sensors.0.max_energy_j", 20, 20.2, "max_energy_j"),
    ("sensors.0.budget_bits", 500, 505, "budget_bits"),
    ("sensors.0.arrivals", *({"times_s": [30], "total_bits": [bits]} for bits in (500, 505)), "arrivals"),
    ("sensors.0.tasks", ["early"], ["early", "late"], "a sensor's tasks"),
    ("sensors.0.link.gain", *({"until_s": [5, 30], "values": [gain, 1]} for gain in (0, 1)), "rates"),
    ("link.max_power_w", 1, 1.01, "max_power_w"),
    ("link.capacity_share", 0.5, 0.51, "rates"),
    ("link.max_rate_bps", 50, 51, "rates"),
    ("link.min_snr_db", 3.5, 2, "rates"),
    ("link.rates", *([{"snr_db": 0, "rate_bps": rate}] for rate in (50, 51)), "rates"),
    ("link.rates", *([{"snr_db": snr, "rate_bps": 50}] for snr in (0, -0.1)), "rates"),
    ("link.duty_cycle", 0.2, 0.21, "duty_cycle"),
    ("link.circuit_w", 0.5, 0.49, "figures"),
    ("link.amplifier_efficiency", 0.5, 0.51, "figures"),
    ("link.sleep_w", 0.01, 0.009, "figures"),
    ("link.wake_j", 0.1, 0.09, "figures"),
    ("tasks.0.deadline_s", 10, 10.1, "deadline"),
]


@pytest.mark.parametrize(("field", "given", "loosened", "named"), RADIOS_LIMITS)
def test_a_plan_for_looser_radios_is_refused(field, given, loosened, named):
    document = SENSORS | {"tasks": [task | {"stored_samples": 1} for task in PLAIN["tasks"]]}
    scenario = changed(document, field, given)
    plan = solve(scenario, whole_samples=False)
    audit(scenario, plan)
    audit_timetable(scenario, plan, timetable(scenario, plan, whole_bytes=True))
    with pytest.raises(SolveError, match=named):
        audit(scenario, solve(changed(document, field, loosened), whole_samples=False))


def test_two_sensors_cannot_be_on_air_at_once():
    scenario = Scenario.from_dict(SENSORS | {"budget_bits": 1e6})
    plans = [
        solve(changed(SENSORS | {"budget_bits": 1e6}, "sensors", [each]), whole_samples=False)
        for each in SENSORS["sensors"]
    ]
    sent = {
        key: np.concatenate([getattr(plan.transmissions, key) for plan in plans])
        for key in vars(plans[0].transmissions)
    }
    sent["sensor"] = np.repeat([0, 1], [len(plan.transmissions) for plan in plans])
    samples = plans[0].samples + plans[1].samples
    both = replace(
        plans[0],
        **dict(zip(("samples", "bits", "errors"), frozen(samples, 10 * samples, samples**-0.5), strict=True)),
        weighted_error=sum(samples**-0.5),
        objective=sum(samples**-0.5) + 1e-4 * plans[0].energy_j,
        per_sensor=SensorResults(
            Transmissions(**sent),
            np.array([plan.bits for plan in plans]),
            np.array([plan.energy_j for plan in plans]),
            np.ones(2, int),
        ),
    )
    with pytest.raises(SolveError, match="sharing of the band"):
        audit(scenario, both)


def test_a_codec_is_charged_its_own_bits_and_must_be_on_offer():
    def with_coarse(**coarse):
        choices = [
            {"name": "raw", **CURVE, "bits_per_sample": 10},
            {"name": "coarse", **CURVE, "bits_per_sample": 2} | coarse,
        ]
        return changed(PLAIN, "tasks.0", {"name": "early", "deadline_s": 10, "weight": 1, "codecs": choices})

    audit(with_coarse(), solve(with_coarse()))
    for change, named in (({"bits_per_sample": 1.9}, "figures"), ({"name": "other"}, "codecs")):
        with pytest.raises(SolveError, match=named):
            audit(with_coarse(), solve(with_coarse(**change)))


HOURS = 3600 * np.arange(1, 11)
# Two sensors send about one burst an hour, of at most 36 s. The fifth hour is an outage.
FIELD = {
    "link": RADIO
    | {"duty_cycle": 0.01, "wake_j": 0.1, "gain": {"until_s": HOURS, "values": 1.0 * (HOURS != 18_000)}},
    "arrivals": {"times_s": [36_000], "total_bits": [20_000]},
    "sensors": [{"name": "a"}, {"name": "b"}],
    "tasks": [
        {"name": "early", "deadline_s": 10_800, **TASK},
        {"name": "late", "deadline_s": 36_000, **TASK},
    ],
}


@pytest.fixture(scope="module")
def field_plan():
    return solve(Scenario.from_dict(FIELD), max_gap=0.05)


def move(row, start_s):
    row["start_s"], row["end_s"] = start_s, start_s + (row["end_s"] - row["start_s"])


def scale(row, **factors):
    for key, factor in factors.items():
        row[key] *= factor


def largest(rows, task):
    return rows[np.argmax(rows["bits"] * (rows["task"] == task) * (rows["sensor"] == 0))]


def into_one_hour(rows):
    last_two = np.flatnonzero((rows["sensor"] == 0) & (rows["bits"] > 0.6 * rows["bits"].max()))[-2:]
    move(rows[last_two[0]], rows["start_s"][last_two[1]] - 1000)


@pytest.mark.parametrize(
    ("plant", "named"),
    [
        (lambda rows: move(largest(rows, 0), 100), "arrivals"),
        (lambda rows: move(rows[(rows["end_s"] <= 14_400).sum() - 1], 16_000), "rates"),
        (lambda rows: scale(rows[0], rate_bps=1.0001), "rate x duration"),
        (lambda rows: scale(rows[0], bits=0.5 / rows[0]["bits"]), "whole bytes"),
        (lambda rows: scale(rows[0], bits=np.nan), "whole bytes"),
        (lambda rows: scale(rows[0], bits=2, rate_bps=2), "the plan's bits"),
        (lambda rows: scale(largest(rows, 0), samples=2), "the plan's samples"),
        (lambda rows: move(rows[-2], rows["start_s"][-1] - 1e-3), "sharing of the band"),
        (lambda rows: move(largest(rows, 0), 11_800), "deadline"),
        (lambda rows: move(rows[0], -100), "order of time"),
        (lambda rows: scale(rows[0], power_w=10), "max_power_w"),
        (lambda rows: scale(largest(rows, 1), power_w=0.9), "rates"),
        (into_one_hour, "duty_cycle"),
        (lambda rows: rows["burst"].fill(0), "the plan's energy"),
    ],
)
def test_a_fault_planted_in_a_timetable_is_found(field_plan, plant, named):
    table = timetable(field_plan.scenario, field_plan, whole_bytes=True)
    audit_timetable(field_plan.scenario, field_plan, table)
    plant(table.rows)
    with pytest.raises(SolveError, match=named):
        audit_timetable(
            field_plan.scenario, field_plan, replace(table, rows=np.sort(table.rows, order="start_s"))
        )


@pytest.mark.parametrize(
    ("field", "tighter", "named"),
    [
        ("budget_bits", lambda plan: plan.bits.sum() - 1, "budget_bits"),
        ("sensors.1.budget_bits", lambda plan: plan.sensor_bits[1].sum() - 1, "budget_bits"),
        ("buffer_bits", lambda plan: plan.bits[1] - 200, "buffer_bits"),
        ("max_energy_j", lambda plan: plan.sensor_energy_j.max() - 0.01, "max_energy_j"),
        ("link.wake_j", lambda plan: 0.11, "the plan's energy"),
        ("sensors.0.tasks", lambda plan: ["late"], "a sensor's tasks"),
    ],
)
def test_a_timetable_is_checked_against_each_limit_of_the_scenario(field_plan, field, tighter, named):
    table = timetable(field_plan.scenario, field_plan, whole_bytes=True)
    with pytest.raises(SolveError, match=named):
        audit_timetable(changed(FIELD, field, tighter(field_plan)), field_plan, table)


def test_a_faulty_timetable_is_not_written_even_when_it_is_cut(field_plan, monkeypatch):
    monkeypatch.setattr("curveplan.planning.timetable.MOST_ROWS", 2)
    with pytest.raises(SolveError, match="max_energy_j"):
        schedule_columns(replace(field_plan, scenario=changed(FIELD, "max_energy_j", 400)))
