"""The `Scenario` class: a validated planning problem, made of tasks, a link, sensors and limits."""

from __future__ import annotations

import hashlib
import json
import math
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..errors import ImplausibleWarning, InputError, shown
from ..notes import Note, notes_to
from ..schema import Number
from .curves import OWN_CURVE, CurveSource, read_tasks_with_curves
from .link import Link
from .link_keys import REQUIRED, check_link, link_to_keys, link_warnings, read_link
from .sensor import (
    BITS_LIMIT,
    ENERGY_LIMIT,
    ONLY_SENSOR,
    Arrivals,
    ListedSensor,
    OuterKeys,
    Sensor,
    check_sensor,
    limit_to_key,
    link_keys_of,
    read_arrivals,
    read_limit,
    read_sensor,
    sensor_to_keys,
)
from .tasks import SET_BY_CODEC, Codecs, Tasks, read_tasks, task_rows, unique_names
from .values import Floats, overriding

if TYPE_CHECKING:
    from ..fitting.curve import Curve

_LIMITS = {"budget_bits": BITS_LIMIT, "buffer_bits": BITS_LIMIT, "max_energy_j": ENERGY_LIMIT}
_ZERO_BY_DEFAULT = {"energy_weight": Number(least=0), "margin_s": Number(least=0, unit="s")}
_ERROR_LIKE_A_SCORE = 0.5
_SENSORS = (Sensor, ListedSensor)


class _ScenarioKeys(OuterKeys):
    """The top-level keys of a scenario file. The constructor of `Scenario` validates their values."""

    called = "the scenario"

    budget_bits: Any = None
    energy_weight: Any = None
    buffer_bits: Any = None
    max_energy_j: Any = None
    margin_s: Any = None
    arrivals: Any = None
    link: Any = None
    tasks: Any = None
    sensors: Any = None


@dataclass(frozen=True, eq=False)
class Scenario:
    """A validated, immutable planning problem.

    Build one with `load` or `from_dict`. `dataclasses.replace` changes a field and validates the result; it
    accepts the values that a scenario file does, such as ``budget_bits="20 MB"``.

    Attributes
    ----------
    budget_bits : float
        The most bits that all sensors together may send. Every absent limit is infinite.
    energy_weight : float
        The weighted error that one joule is worth.
    link : Link
        The radio and its channel.
    tasks : Tasks
        The tasks as columns. A task with several codecs has the values of its first.
    buffer_bits : float
        The most bits that the server holds for tasks that are not yet due.
    max_energy_j : float
        The battery, in joules, of each sensor that has none of its own.
    arrivals : Arrivals or None
        The data collected over time by each sensor that has no arrivals of its own.
    sensors : tuple
        The sensors as they were listed. `senders` has them with their defaults filled in.
    codecs : Codecs or None
        The codecs that each task may choose from.
    margin_s : float
        How many seconds before each deadline its samples must have been sent.
    curves : mapping of str to Curve
        The curves of the tasks that gave no `a` and `b` of their own.
    name : str or None
        The file or the shipped scenario that it was loaded from. It does not affect equality.

    Examples
    --------
    >>> scenario = Scenario.from_dict({
    ...     "budget_bits": "125 kB",
    ...     "link": {"radio": "lte_m", "path_loss_db": 130},
    ...     "tasks": [{"name": "digits", "deadline_s": "2 h", "bits_per_sample": 324, "weight": 1}],
    ... }, curves="paper")
    >>> scenario.budget_bits, scenario.tasks.names, scenario.tasks.a.tolist()
    (1000000.0, ('digits',), [8.58])
    >>> replace(scenario, budget_bits="1 MB").budget_bits
    8000000.0
    """

    budget_bits: float
    energy_weight: float
    link: Link
    tasks: Tasks
    buffer_bits: float = math.inf
    max_energy_j: float = math.inf
    arrivals: Arrivals | None = None
    sensors: tuple[ListedSensor | Sensor, ...] = ()
    codecs: Codecs | None = None
    margin_s: float = field(default=0.0, kw_only=True)
    curves: Mapping[str, Curve] = field(default_factory=dict, repr=False, kw_only=True)
    name: str | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        # Validation replaces each given value by its parsed form. Parts that are already valid are skipped.
        fields = vars(self)
        for key, rule in _LIMITS.items():
            fields[key] = read_limit(rule, fields[key], key)
        for key, rule in _ZERO_BY_DEFAULT.items():
            fields[key] = 0.0 if fields[key] is None else rule.check(fields[key], key)
        fields["arrivals"] = read_arrivals(self.arrivals, "arrivals")
        fields["tasks"], fields["codecs"] = read_tasks(self.tasks, self.codecs)
        fields["link"], fields["sensors"] = _read_network(self.link, self.sensors, self.tasks)
        if self.margin_s and self.margin_s >= (first_s := self.tasks.deadline_s.min()):
            raise InputError(
                f"margin_s is {self.margin_s:g} s, which leaves no time before the first deadline at "
                f"{first_s:g} s; lower it"
            )
        last_deadline_s = float(self.tasks.deadline_s.max())
        for name, link in self._links():
            check_link(link, name, last_deadline_s)
        self._require_a_bound()

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        curves: CurveSource = None,
        *,
        codecs: str | Sequence[str] | None = None,
        encoding: str | None = None,
        note: Note | None = None,
    ) -> Self:
        """Read a scenario from a YAML or JSON file, or a shipped scenario by its name.

        Parameters
        ----------
        path : str or path-like
            The file, or a name such as ``"paper"``.
        curves, codecs, note
            As for `from_dict`. A shipped scenario uses the shipped curves by default.
        encoding : str, optional
            The file's text encoding. By default it is detected.

        Returns
        -------
        Scenario

        Raises
        ------
        InputError
            If the file cannot be read or is not valid. The message names the file and the field.

        Examples
        --------
        >>> Scenario.load("paper", curves="paper").tasks.names[:2]
        ('digits', 'mnist')
        """
        from ..io.scenario_file import find_scenario, read_scenario

        file, is_shipped = find_scenario(path)
        source = "shipped" if is_shipped and curves is None else curves
        with notes_to(note):
            document = read_scenario(file, encoding=encoding)
            try:
                return cls.parse(
                    document, source, codecs, file.parent, str(path) if is_shipped else file.name
                )._warned()
            except InputError as error:
                raise InputError(f"{path}: {error}") from None

    @classmethod
    def from_dict(
        cls,
        document: Mapping[str, Any],
        curves: CurveSource = None,
        *,
        codecs: str | Sequence[str] | None = None,
        folder: str | os.PathLike[str] = ".",
        note: Note | None = None,
    ) -> Self:
        """Build a scenario from the keys of a scenario file.

        Parameters
        ----------
        document : mapping
            The keys and their values, which may carry units. `None` stands for an absent key.
        curves : Curves, path-like, "shipped" or "paper", optional
            The curves for tasks that give no `a` and `b`, by task name.
        codecs : "all" or sequence of str, optional
            The codecs that those tasks may choose from. By default they send raw samples.
        folder : str or path-like
            The folder from which the paths in `document` start.
        note : callable, optional
            Receives each note about what was read. By default notes go to the ``curveplan`` logger.

        Returns
        -------
        Scenario

        Raises
        ------
        InputError
            If a value is missing or not valid. The message names the field.

        Warns
        -----
        ImplausibleWarning
            If a value is valid but probably a mistake, such as ``gain: 130``.

        Examples
        --------
        >>> task = {"name": "birds", "deadline_s": 60, "bits_per_sample": 80, "weight": 1, "a": 3, "b": 0.5}
        >>> link = {"radio": "ble", "path_loss_db": 70}
        >>> Scenario.from_dict({"max_energy_j": "1 mWh", "link": link, "tasks": [task]}).max_energy_j
        3.6
        """
        with notes_to(note):
            return cls.parse(document, curves, codecs, Path(folder))._warned()

    @classmethod
    def parse(
        cls,
        document: object,
        curves: CurveSource = None,
        codecs: object = None,
        folder: Path = Path(),
        name: str | None = None,
    ) -> Self:
        """Do the work of `from_dict` without its plausibility warnings, as for a stored scenario.

        Parameters
        ----------
        document, curves, codecs, folder
            As for `from_dict`.
        name : str, optional
            The scenario's name.

        Returns
        -------
        Scenario
        """
        keys = _with_files_read(vars(_ScenarioKeys.read(document)), folder)
        # A file leaves an absent limit out. Only the constructor also takes infinity for it.
        keys |= {key: rule.check(keys[key], key) for key, rule in _LIMITS.items() if keys[key] is not None}
        keys["tasks"], keys["codecs"], keys["curves"] = read_tasks_with_curves(keys["tasks"], curves, codecs)
        return cls(**keys, name=name)

    def to_dict(self) -> dict[str, Any]:
        """Convert the scenario to plain values, with curves, presets and traces written out.

        Returns
        -------
        dict
            The keys of a scenario file, in base units and without absent limits.

        Examples
        --------
        >>> scenario = Scenario.load("paper", curves="paper")
        >>> Scenario.from_dict(scenario.to_dict()) == scenario
        True
        """
        keys = {key: limit_to_key(getattr(self, key)) for key in _ScenarioKeys.model_fields}
        keys |= {"link": link_to_keys(self.link), "tasks": None, "margin_s": self.margin_s or None}
        keys["sensors"] = [sensor_to_keys(sensor, self.tasks.names, keys) for sensor in self.sensors] or None
        return {**_plain(overriding(keys, {})), "tasks": task_rows(self.tasks, self.codecs)}

    def curve_sources(self) -> dict[str, str]:
        """Say where each task's curve came from.

        Returns
        -------
        dict
            ``"measured"``, ``"shipped"``, ``"paper"`` or ``"scenario"``, by task name.

        Examples
        --------
        >>> Scenario.load("paper", curves="paper").curve_sources()["mnist"]
        'paper'
        """
        return {
            name: self.curves[name].source if name in self.curves else OWN_CURVE for name in self.tasks.names
        }

    @cached_property
    def digest(self) -> str:
        """Eight hexadecimal digits that identify the scenario's contents, its curves' numbers included."""
        return digest_of(self.to_dict())

    @cached_property
    def senders(self) -> tuple[Sensor, ...]:
        """The sensors with their defaults filled in. A scenario that lists none has one."""
        every_task = np.ones(len(self.tasks), bool)
        default = Sensor(ONLY_SENSOR, self.link, every_task, math.inf, self.max_energy_j, self.arrivals)
        if not self.sensors:
            return (default,)
        task_index = {name: index for index, name in enumerate(self.tasks.names)}
        return tuple(
            sensor if isinstance(sensor, Sensor) else sensor.completed(default, task_index, f"sensors[{at}]")
            for at, sensor in enumerate(self.sensors)
        )

    @cached_property
    def is_ideal(self) -> bool:
        """Whether the paper's model applies: its radio, and no listed sensors, margin or `sample_j`."""
        has_extras = self.sensors or self.margin_s or (self.codecs or self.tasks).sample_j.any()
        return not has_extras and self.link.is_ideal

    @property
    def due_s(self) -> Floats:
        """The time by which each task's samples must have been sent: its deadline less `margin_s`."""
        return self.tasks.deadline_s - self.margin_s

    @cached_property
    def epoch_ends_s(self) -> Floats:
        """Every time at which a deadline, a gain or an arrival rate changes, up to the last deadline."""
        changes = [self.due_s, *(sender.link.gain_until_s for sender in self.senders)]
        changes += [sender.arrivals.times_s for sender in self.senders if sender.arrivals]
        ends_s: Floats = np.unique(np.concatenate(changes))
        return ends_s[(ends_s > 0) & (ends_s <= float(self.due_s.max()))]

    def tasks_with(self, rows: ArrayLike) -> Tasks:
        """Combine tasks with codecs.

        Parameters
        ----------
        rows : array of int
            Rows of `codecs`.

        Returns
        -------
        Tasks
            A task for each row, with that codec's values. A scenario without codecs returns its `tasks`.
        """
        if self.codecs is None:
            return self.tasks
        rows = np.asarray(rows, np.intp)
        coded = {key: getattr(self.codecs, key)[rows] for key in SET_BY_CODEC}
        return replace(self.tasks.take(self.codecs.task[rows]), **coded)

    def plausibility_warnings(self) -> list[str]:
        """List the values that are valid but probably mistaken, each with its likely meaning."""
        found: dict[str, str] = {}
        for name, link in self._links():
            for line in link_warnings(link):
                found.setdefault(line, name)
        return [*(f"{name}.{line}" for line, name in found.items()), *_task_warnings(self)]

    def _links(self) -> Iterator[tuple[str, Link]]:
        yield "link", self.link
        for at, sender in enumerate(self.senders):
            if sender.link is not self.link:
                yield f"sensors[{at}].link", sender.link

    def _warned(self) -> Self:
        for line in self.plausibility_warnings():
            warnings.warn(f"{line}.", ImplausibleWarning, stacklevel=3)
        return self

    def _require_a_bound(self) -> None:
        """More data always lowers the error, so some limit must make the optimum finite."""
        if self.energy_weight or min(self.budget_bits, self.buffer_bits) < math.inf:
            return
        unbounded = np.zeros(len(self.tasks), bool)
        for sender in self.senders:
            link = sender.link
            limits = sender.budget_bits, sender.max_energy_j, link.max_power_w, link.max_rate_bps
            if min(limits) == math.inf and not (sender.arrivals or link.rates):
                unbounded |= sender.tasks
        if (unbounded & (self.tasks.weight > 0) & (self.tasks.max_samples == math.inf)).any():
            raise InputError(
                "budget_bits is missing, and nothing else bounds the data; give it, max_energy_j or "
                "energy_weight. To send just enough for each task's max_error, set the weights to 0"
            )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scenario) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash((self.budget_bits, self.energy_weight, self.tasks.names))


def digest_of(document: object) -> str:
    """Return a short hash of plain values."""
    return hashlib.sha256(json.dumps(document, sort_keys=True).encode()).hexdigest()[:8]


def _with_files_read(keys: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    from ..io.radio_links import with_links_read

    return with_links_read(keys, folder)


def _read_network(link: Any, sensors: Any, tasks: Tasks) -> tuple[Link, tuple[ListedSensor | Sensor, ...]]:
    """Validate the shared link and the sensors. Each may be an object, or the keys of a scenario file."""
    if not isinstance(sensors, list | tuple | None):
        raise InputError(f"sensors must be a list, not {shown(sensors)}")
    if link is None and not sensors:
        raise InputError(
            "link is missing; it holds bandwidth_hz, noise_w and gain, or radio and path_loss_db"
        )
    rows: list[Any] = [
        sensor_to_keys(each, tasks.names, {"link": each.link, **each.own})
        if isinstance(each, ListedSensor) and not each.is_valid
        else each
        for each in sensors or ()
    ]
    shared, is_valid = {}, isinstance(link, Link) and link.is_valid
    if not (is_valid and all(isinstance(row, _SENSORS) for row in rows)):
        keys = _with_files_read({"link": link, "sensors": rows}, Path())
        shared, rows = link_keys_of(keys["link"], "link"), keys["sensors"]
    if not is_valid:
        # The shared link may lack a required key that every sensor gives. It then takes the first sensor's.
        lacking = {key for group in REQUIRED if not shared.keys() & set(group) for key in group}
        first = rows[0] if rows and lacking else {}
        first = sensor_to_keys(first, tasks.names, {"link": {}}) if isinstance(first, _SENSORS) else first
        own = link_keys_of(first.get("link") if isinstance(first, Mapping) else None, "sensors[0].link")
        link = read_link({key: own[key] for key in lacking & own.keys()} | shared, "link")
    for at, row in enumerate(rows):
        if isinstance(row, Sensor):
            rows[at] = check_sensor(row, len(tasks), f"sensors[{at}]")
        elif not isinstance(row, ListedSensor):
            rows[at] = read_sensor(row, shared, link, f"sensors[{at}]")
    unique_names([row.name for row in rows], "sensors", "sensor")
    return link, tuple(rows)


def _task_warnings(scenario: Scenario) -> Iterator[str]:
    """Yield at most one warning of each kind, however many tasks there are."""
    tasks = scenario.tasks
    for index in np.flatnonzero(tasks.max_error < np.inf).tolist():
        target, metric, curve = (
            tasks.max_error[index],
            tasks.metric(index),
            scenario.curves.get(tasks.names[index]),
        )
        name = f"tasks[{index}].max_error ({shown(tasks.names[index])}) is {target:g}"
        if target >= metric.most_error:
            yield f"{name}, but {metric.error_label} is at most 1. If you mean {target:g}%, write that"
            break
        is_like_a_score = (metric.best_at_one or metric.is_error_rate) and _ERROR_LIKE_A_SCORE < target < 1
        measured = curve.errors if curve else ()
        if (target > max(measured)) if measured else (is_like_a_score and metric.best_at_one):
            asked = f"{metric.label} {metric.to_score(target):.3g}"
            asked += ", worse than anything measured" * bool(measured)
            remedy = f". To reach {target:g}, write min_score: {target:g}" * bool(is_like_a_score)
            yield f"{name}, which asks only for {asked}{remedy}"
            break
    smallest_bits = (scenario.codecs or tasks).bits_per_sample.min()
    for key in ("budget_bits", "buffer_bits"):
        if (bits := getattr(scenario, key)) < smallest_bits:
            yield f"{key} is {bits:g} bits, less than any one sample. If you mean {bits:g} MB, write that"


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, dict):
        return {key: _plain(held) for key, held in value.items()}
    return [_plain(held) for held in value] if isinstance(value, list | tuple) else value
