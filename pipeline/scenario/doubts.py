"""What is legal but implausible, with what it is likely to mean."""

from collections.abc import Iterator

import numpy as np

from ..planning.plan import Plan
from ..schema.faults import shown
from .link import LAW_KEYS, Link
from .scenario import Scenario

_DAY_S = 86_400
_LONG_ON_AIR_S = 2 * _DAY_S  # the paper's own scenario is on air for a little over one
_GAIN_LIKE_A_LOSS = 10  # fading around a gain of 1 stays below it, and no path loses fewer decibels
_ERROR_LIKE_A_SCORE = 0.5
# The least that no sensor's radio reaches, its unit, and the unit in which such a figure is usual.
_TOO_LARGE = {
    "max_power_w": (10, "W", "dBm"),
    "noise_w": (2, "W", None),
    "circuit_w": (10, "W", "mW"),
    "sleep_w": (1, "W", "uW"),
    "wake_j": (50, "J", "mJ"),
}
_NARROWEST_RADIO_HZ = 25  # ultra-narrowband is 100 Hz, and bands of 1.4 to 20 are usual in MHz


def doubts_about(scenario: Scenario) -> list[str]:
    doubts = dict.fromkeys(_about_link(scenario.link), "link")
    for index, sender in enumerate(scenario.senders if scenario.sensors else ()):
        for doubt in _about_link(sender.link):
            doubts.setdefault(doubt, f"sensors[{index}].link")
    return [*(f"{field}.{doubt}" for doubt, field in doubts.items()), *_about_tasks(scenario)]


def _about_link(link: Link) -> Iterator[str]:
    if (gain := link.gain.min()) >= _GAIN_LIKE_A_LOSS:
        yield (
            f"gain is {gain:g}: that many times more is received than sent. "
            f"For a loss of {gain:g} dB, write path_loss_db: {gain:g} in its place"
        )
    for key, (least, unit, usual) in _TOO_LARGE.items():
        if least <= (value := getattr(link, key)) < np.inf:
            meant = f"{value:g} {usual}" if usual else f"noise_figure_db: {value:g}"
            yield f"{key} is {value:g} {unit}, too much for a sensor. If you mean {meant}, write that"
    if link.circuit_w and link.bandwidth_hz < _NARROWEST_RADIO_HZ:
        yield f"bandwidth_hz is {link.bandwidth_hz:g} Hz. If you mean {link.bandwidth_hz:g} MHz, write that"
    if link.rates and (unused := [key for key in LAW_KEYS if getattr(link, key) != getattr(Link, key)]):
        yield f"{unused[0]} is not used beside a table of rates. Change the table, or drop it with rates: []"


def _about_tasks(scenario: Scenario) -> Iterator[str]:
    """One line of each kind, however many tasks there are."""
    tasks = scenario.tasks
    is_high = (tasks.max_error > _ERROR_LIKE_A_SCORE) & (tasks.max_error < np.inf)
    for index in np.flatnonzero(is_high).tolist():
        target, metric = tasks.max_error[index], tasks.metric(index)
        field = f"tasks[{index}].max_error ({shown(tasks.names[index])}) is {target:g}"
        if target >= metric.most_error:
            yield f"{field}, but {metric.error_label} is at most 1. If you mean {target:g}%, write that"
            break
        if metric.best_at_one and target < 1:
            yield f"{field}, and limits 1 - {metric.label}. To reach {target:g}, write {1 - target:.3g}"
            break
    smallest_bits = (scenario.codecs or tasks).bits_per_sample.min()
    for key in ("budget_bits", "buffer_bits"):
        if (bits := getattr(scenario, key)) < smallest_bits:
            yield f"{key} is {bits:g} bits, less than any one sample. If you mean {bits:g} MB, write that"


def doubts_about_plan(scenario: Scenario, plan: Plan) -> Iterator[str]:
    if plan.end_s[-1] < _LONG_ON_AIR_S:
        return
    bursts, senders = plan.transmissions, scenario.senders
    on_air_s = np.bincount(bursts.sensor, bursts.share * (bursts.end_s - bursts.start_s), len(senders))
    for sender, seconds in zip(senders, on_air_s, strict=True):
        if seconds >= _LONG_ON_AIR_S and not sender.link.circuit_w:
            who = f"Sensor {shown(sender.name)}" if scenario.sensors else "The radio"
            yield (
                f"{who} is on air for {seconds / _DAY_S:.3g} days, which is free only because link.circuit_w "
                "is 0. A real one draws 10 to 600 mW; give circuit_w, or a preset such as radio: lte_m."
            )
            return
