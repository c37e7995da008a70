"""What is to be planned: the tasks, the link and the limits."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import InputError
from . import fields
from .fields import Floats

# A task's numbers: whether each must be above 0, and its default (None: it is required).
_TASK_NUMBERS: dict[str, tuple[bool, float | None]] = {
    "deadline_s": (True, None),
    "bits_per_sample": (True, None),
    "weight": (False, None),
    "stored_samples": (False, 0.0),
    "max_samples": (False, math.inf),
    "max_error": (False, math.inf),
    "a": (False, None),
    "b": (False, None),
    "floor": (False, 0.0),
}
_TASK_KEYS = dict.fromkeys(["name", *_TASK_NUMBERS]).keys()
_LINK_KEYS = ("bandwidth_hz", "noise_w", "gain", "rate_law", "max_power_w")
_KEYS = ("budget_bits", "energy_weight", "buffer_bits", "max_energy_j", "arrivals", "link", "tasks")


class _ReadOnlyArrays:
    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False


@dataclass(frozen=True, eq=False)
class Tasks(_ReadOnlyArrays):
    """The tasks as columns, in the order given. A limit that is absent is infinite.

    In the paper's symbols `deadline_s` is t_n, `bits_per_sample` d_n, `weight` beta_n and
    `stored_samples` c_n.
    """

    names: tuple[str, ...]
    deadline_s: Floats
    bits_per_sample: Floats
    weight: Floats
    stored_samples: Floats
    max_samples: Floats
    max_error: Floats
    a: Floats
    b: Floats
    floor: Floats

    def __len__(self) -> int:
        return len(self.names)


@dataclass(frozen=True, eq=False)
class Link(_ReadOnlyArrays):
    """The radio. `gain[k]` holds until `gain_until_s[k]`; a constant gain holds until infinity."""

    bandwidth_hz: float
    noise_w: float
    gain: Floats
    gain_until_s: Floats
    rate_law: str
    max_power_w: float

    @property
    def nats_per_bps(self) -> float:
        """Power is `noise_w / gain * expm1(nats_per_bps * rate_bps)`."""
        return (math.log(2) if self.rate_law == "shannon" else 1.0) / self.bandwidth_hz


@dataclass(frozen=True, eq=False)
class Arrivals(_ReadOnlyArrays):
    """The bits that the sensor has collected by each time: from (0, 0), and flat after the last."""

    times_s: Floats
    total_bits: Floats
    shape: str


@dataclass(frozen=True, eq=False)
class Scenario:
    """A checked, immutable planning problem. Build it with `from_dict`. An absent limit is infinite.

    >>> scenario = Scenario.from_dict({
    ...     "budget_bits": "1e6",
    ...     "energy_weight": 1,
    ...     "link": {"bandwidth_hz": 1e4, "noise_w": 1e-6, "gain": 1},
    ...     "tasks": [{"name": "digits", "deadline_s": 100, "bits_per_sample": 324,
    ...                "weight": 1, "a": 8.58, "b": 0.86}],
    ... })
    >>> scenario.budget_bits, scenario.tasks.names
    (1000000.0, ('digits',))
    >>> Scenario.from_dict(scenario.to_dict()) == scenario
    True
    """

    budget_bits: float
    energy_weight: float
    link: Link
    tasks: Tasks
    buffer_bits: float = math.inf
    max_energy_j: float = math.inf
    arrivals: Arrivals | None = None

    @classmethod
    def from_dict(cls, document: Mapping[str, Any]) -> "Scenario":
        """Check a scenario as YAML or JSON gives it. `None` stands for an absent key.

        Raises `InputError`, which names the field at fault.
        """
        top = fields.section(document, "the scenario", _KEYS)
        budget_bits = fields.number(top.get("budget_bits"), "budget_bits", positive=True)
        energy_weight = fields.number(top.get("energy_weight"), "energy_weight", positive=False)
        buffer_bits, max_energy_j = (
            fields.number(top.get(key), key, positive=True, default=math.inf)
            for key in ("buffer_bits", "max_energy_j")
        )
        tasks = _read_tasks(top.get("tasks"))
        link = _read_link(top.get("link"), float(tasks.deadline_s.max()))
        arrivals = None if top.get("arrivals") is None else _read_arrivals(top["arrivals"])
        return cls(budget_bits, energy_weight, link, tasks, buffer_bits, max_energy_j, arrivals)

    def to_dict(self) -> dict[str, Any]:
        """The scenario as plain values that `from_dict` reads back, without the absent limits."""
        link, arrivals = self.link, self.arrivals
        schedule = {"until_s": link.gain_until_s.tolist(), "values": link.gain.tolist()}
        columns = [getattr(self.tasks, key).tolist() for key in _TASK_NUMBERS]
        return _present(
            budget_bits=self.budget_bits,
            energy_weight=self.energy_weight,
            buffer_bits=self.buffer_bits,
            max_energy_j=self.max_energy_j,
            arrivals=arrivals
            and {
                "times_s": arrivals.times_s.tolist(),
                "total_bits": arrivals.total_bits.tolist(),
                "shape": arrivals.shape,
            },
            link=_present(
                bandwidth_hz=link.bandwidth_hz,
                noise_w=link.noise_w,
                gain=float(link.gain[0]) if math.isinf(link.gain_until_s[0]) else schedule,
                rate_law=link.rate_law,
                max_power_w=link.max_power_w,
            ),
            tasks=[
                _present(**dict(zip(_TASK_KEYS, row, strict=True)))
                for row in zip(self.tasks.names, *columns, strict=True)
            ],
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scenario) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash((self.budget_bits, self.energy_weight, self.tasks.names))


def _present(**values: object) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value is not None and value != math.inf}


def _read_tasks(value: object) -> Tasks:
    rows = fields.entries(value, "tasks")
    first_use: dict[str, int] = {}
    for index, row in enumerate(rows):
        if type(row) is not dict or not row.keys() <= _TASK_KEYS:
            fields.section(row, f"tasks[{index}]", _TASK_KEYS)
        name = row.get("name")
        if name is None:
            raise InputError(f"tasks[{index}].name is missing; give each task a name")
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"tasks[{index}].name must be text, not {fields.shown(name)}; put it in quotes")
        if first_use.setdefault(name, index) != index:
            raise InputError(
                f"tasks[{index}].name {fields.shown(name)} is a duplicate of tasks[{first_use[name]}].name; "
                "give each task its own name"
            )
        if row.get("a") is None and row.get("b") is None:
            raise InputError(
                f"tasks[{index}] ({fields.shown(name)}) has no curve; give its a and b, "
                "or fit a curve under that name"
            )
    names = tuple(first_use)

    def read(key: str, positive: bool, default: float | None) -> Floats:
        return fields.column(
            [row.get(key) for row in rows],
            lambda index: f"tasks[{index}].{key} ({fields.shown(names[index])})",
            positive=positive,
            default=default,
        )

    return Tasks(names, **{key: read(key, *rule) for key, rule in _TASK_NUMBERS.items()})


def _read_link(value: object, last_deadline_s: float) -> Link:
    link = fields.section(value, "link", _LINK_KEYS)
    if isinstance(link.get("gain"), Mapping):
        schedule = fields.section(link["gain"], "link.gain", ("until_s", "values"))
        until_s = fields.number_list(schedule.get("until_s"), "link.gain.until_s", positive=True)
        gain = fields.number_list(schedule.get("values"), "link.gain.values", positive=True)
        fields.require_paired("link.gain", until_s=until_s, values=gain)
        fields.require_rising(until_s, "link.gain.until_s", "times must increase", strictly=True)
        if until_s[-1] < last_deadline_s:
            raise InputError(
                f"link.gain.until_s ends at {until_s[-1]:.12g} s, before the last deadline at "
                f"{last_deadline_s:.12g} s; extend it that far"
            )
    elif fields.is_list(link.get("gain")):
        raise InputError("link.gain cannot be a list; give one number, or {until_s: [...], values: [...]}")
    else:
        until_s = np.array([math.inf])
        gain = np.array([fields.number(link.get("gain"), "link.gain", positive=True)])
    return Link(
        bandwidth_hz=fields.number(link.get("bandwidth_hz"), "link.bandwidth_hz", positive=True),
        noise_w=fields.number(link.get("noise_w"), "link.noise_w", positive=True),
        gain=gain,
        gain_until_s=until_s,
        rate_law=fields.choice(link.get("rate_law"), "link.rate_law", ("exp", "shannon")),
        max_power_w=fields.number(
            link.get("max_power_w"), "link.max_power_w", positive=True, default=math.inf
        ),
    )


def _read_arrivals(value: object) -> Arrivals:
    arrivals = fields.section(value, "arrivals", ("times_s", "total_bits", "shape"))
    times_s = fields.number_list(arrivals.get("times_s"), "arrivals.times_s", positive=False)
    total_bits = fields.number_list(arrivals.get("total_bits"), "arrivals.total_bits", positive=False)
    fields.require_paired("arrivals", times_s=times_s, total_bits=total_bits)
    fields.require_rising(times_s, "arrivals.times_s", "times must increase", strictly=True)
    fields.require_rising(
        total_bits, "arrivals.total_bits", "these are totals so far, so they cannot fall", strictly=False
    )
    shape = fields.choice(arrivals.get("shape"), "arrivals.shape", ("linear", "step"))
    return Arrivals(times_s, total_bits, shape)
