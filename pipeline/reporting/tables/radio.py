"""What a plan asks of the radios: the paper's rate schedule, or each sensor's airtime and energy."""

import math

import numpy as np
from rich.console import RenderableType

from ...planning.plan import Plan
from ...scenario.link import Link
from ...scenario.scenario import Scenario
from ...scenario.values import Floats
from ..text import Unit, count, duration, number, quantity, time_unit
from .layout import MOST_TASKS, note, table

_MOST_SEGMENTS = 20
_CAUSES = ("radiated", "amplifier", "circuit", "sleep", "waking")


def radio_tables(scenario: Scenario, plan: Plan) -> list[list[RenderableType]]:
    return [_segments(plan)] if scenario.is_ideal else [_airtime(scenario, plan), _energy(scenario, plan)]


def rate_law(link: Link) -> str:
    if link.rates:
        rates_bps = link.rates.rate_bps
        return f"a table of {len(rates_bps)} rates, up to {quantity(rates_bps.max(), 'bit/s')}"
    law = "Shannon's, B log2(1 + SNR)" if link.rate_law == "shannon" else "the paper's (exp), B ln(1 + SNR)"
    share = f", times {link.capacity_share:g}" if link.capacity_share < 1 else ""
    return (
        law
        + share
        + (f", up to {quantity(link.max_rate_bps, 'bit/s')}" if link.max_rate_bps < math.inf else "")
    )


def energy_by_cause(scenario: Scenario, plan: Plan, sensor: int) -> dict[str, float]:
    """`amplifier` is what it draws beyond what it radiates."""
    link, sent = scenario.senders[sensor].link, plan.transmissions
    on_s = _seconds_on_air(plan, sensor)
    radiated_j, asleep_s = float(on_s @ sent.power_w), float(plan.end_s[-1] - on_s.sum())
    joules = (
        *(radiated_j, radiated_j * (1 / link.amplifier_efficiency - 1), link.circuit_w * on_s.sum()),
        *(link.sleep_w * max(asleep_s, 0.0), link.wake_j * plan.wake_ups[sensor]),
    )
    return dict(zip(_CAUSES, map(float, joules), strict=True))


def _seconds_on_air(plan: Plan, sensor: int) -> Floats:
    sent = plan.transmissions
    return np.where(sent.sensor == sensor, sent.share * (sent.end_s - sent.start_s), 0.0)


def _airtime(scenario: Scenario, plan: Plan) -> list[RenderableType]:
    rows = []
    for index, sensor in enumerate(scenario.senders[:MOST_TASKS]):
        spent_j, has_battery = plan.sensor_energy_j[index], sensor.max_energy_j < math.inf
        rows.append(
            [
                sensor.name,
                quantity(plan.sensor_bits[index].sum(), "bit"),
                duration(_seconds_on_air(plan, index).sum()),
                count(plan.wake_ups[index]),
                quantity(spent_j, "J"),
                f"{spent_j / sensor.max_energy_j:.1%}" if has_battery else "",
                duration(plan.end_s[-1] * sensor.max_energy_j / spent_j) if has_battery and spent_j else "",
            ]
        )
    header = ["sensor", "sent", "on air", "bursts", "energy", "battery\nused", "battery life\nat this pace"]
    width = len(header) if any(row[5] for row in rows) else 5
    parts: list[RenderableType] = [table("Radio", header[:width], (row[:width] for row in rows))]
    if len(rows) < len(scenario.senders):
        parts.append(
            note(f"The first {len(rows)} of {len(scenario.senders):,} sensors; plan.json has them all.")
        )
    return parts


def _energy(scenario: Scenario, plan: Plan) -> list[RenderableType]:
    names, unit = plan.sensor_names[:MOST_TASKS], Unit.suiting(plan.sensor_energy_j.max(), "J")
    joules = [energy_by_cause(scenario, plan, index) for index in range(len(names))]
    causes = [cause for cause in _CAUSES if any(each[cause] for each in joules)]
    rows = (
        [name, *(number(each[cause] / unit.size) for cause in causes)]
        for name, each in zip(names, joules, strict=True)
    )
    return [table(f"Energy by cause ({unit.name})", ["sensor", *causes], rows)] if len(causes) > 1 else []


def _segments(plan: Plan) -> list[RenderableType]:
    rate, power = Unit.suiting(plan.rate_bps.max(), "bit/s"), Unit.suiting(plan.power_w.max(), "W")
    energy_j, time = plan.power_w * (plan.end_s - plan.start_s), time_unit(plan.end_s[-1])
    energy = Unit.suiting(energy_j.max(), "J")
    columns = {
        f"from ({time.name})": plan.start_s / time.size,
        f"to ({time.name})": plan.end_s / time.size,
        f"rate ({rate.name})": plan.rate_bps / rate.size,
        f"power ({power.name})": plan.power_w / power.size,
        f"energy ({energy.name})": energy_j / energy.size,
    }
    shown = min(len(plan.start_s), _MOST_SEGMENTS)
    rows = ([number(column[index], 4) for column in columns.values()] for index in range(shown))
    parts: list[RenderableType] = [table("Rate schedule", list(columns), rows)]
    if shown < len(plan.start_s):
        parts.append(note(f"The first {shown} of {len(plan.start_s):,} segments; plan.json has them all."))
    return parts
