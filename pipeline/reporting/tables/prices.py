"""Which limits bind, and what more of each would buy, in words."""

from collections.abc import Sequence
from operator import attrgetter

from rich.console import RenderableType
from rich.text import Text

from ...io.plan_outlook import Outlook
from ...planning.plan import Plan
from ...scenario.scenario import Scenario
from ..text import number, short_names
from .layout import note

_STEP = 0.1
_MOST_LIMITS = 6
_MORE_OF = {
    "budget_bits": "more data",
    "buffer_bits": "more buffer",
    "max_energy_j": "more battery",
    "arrivals.total_bits": "more data collected",
    "link.max_power_w": "more peak power",
    "link.max_rate_bps": "more top rate",
    "link.duty_cycle": "more duty cycle",
    "max_samples": "more samples allowed",
    "max_error": "more error allowed",
}


def price_lines(scenario: Scenario, plan: Plan, outlooks: Sequence[Outlook]) -> list[RenderableType]:
    """A price is a slope, and returns diminish, so a step of 10% buys up to that much."""
    binding = {key: price for key, price in plan.prices.items() if price > 0}
    if not binding:
        return []
    tasks = {name: index for index, name in enumerate(plan.names)}
    gains = []
    for key, price in binding.items():
        field = next(field for field in _MORE_OF if key == field or key.endswith(f".{field}"))
        kind, _, owner = key.removesuffix(field).removesuffix(".").partition(".")
        words = _MORE_OF[field]
        if kind == "tasks":
            value = getattr(scenario.tasks, field)[tasks[owner]]
            if field == "max_samples" and outlooks[tasks[owner]].data_set_cap:
                words = "more data in the data set"
        else:
            holder = scenario.senders[plan.sensor_names.index(owner)] if owner else scenario
            value = attrgetter(field)(holder)
            value = value[-1] if field == "arrivals.total_bits" else value
        gains.append((_STEP * value * price, words, owner))
    gains = sorted((gain for gain in gains if gain[0] > 0), reverse=True)
    what = "weighted error" if plan.objective == plan.weighted_error else "objective"
    labels = short_names((owner for *_, owner in gains[:_MOST_LIMITS]), 20)
    lines = []
    for gain, words, owner in gains[:_MOST_LIMITS]:
        step = f"{_STEP:.0%} {words} for {labels[owner]}" if owner else f"{_STEP:.0%} {words}"
        lines.append(Text(f"{step} lowers the {what} by up to {number(gain, 2)}"))
    more = [note(f"{len(gains) - len(lines):,} more bind; plan.json has every price.")] * (
        len(lines) < len(gains)
    )
    return [Text("Limits that bind", style="bold"), *lines, *more] if lines else []
