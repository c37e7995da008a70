"""The validated settings of conf/config.yaml, and the `Job` that every command receives."""

import logging
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Concatenate, ParamSpec, Self

from pydantic import AfterValidator, BeforeValidator, PlainValidator, model_validator

from ..errors import Fault, Wording
from ..schema import Choice, Count, Number, Section, Switch, Text
from ..tracking import Tracker

if TYPE_CHECKING:
    from ..scenario.scenario import Scenario

Drawn = ParamSpec("Drawn")

SCENARIO_CHANGES = "scenario_changes"  # the config key that holds typed changes to a scenario
_LARGEST_SEED = 2**31  # leaves room for repeats and for validation's seeds, below numpy's limit
MACHINE_SETTINGS = ("seed", "repeats", "device", "threads", "workers", "scheduler")
_FILE_SETTINGS = ("task_file", "measurements", "curves", "plan", "scenario_file")
_OBVIOUS_IN_KEY = re.compile(r"^(?:tasks|scenario)\.|(?<=\.)model\.")


def _one_of(*options: str) -> Choice:
    return Choice(options, list_all=True)


def _profile_name(profile: Any) -> str:
    name = Text("a name", or_digits=True).convert(profile.get("name") if isinstance(profile, dict) else None)
    if not re.fullmatch(r"\w[\w.-]{0,59}", name):
        raise Fault(f"{name!r} names files", "use letters, digits, _ and -", at=["name"])
    return name


def _codec_names(given: Any) -> str | tuple[str, ...]:
    names = tuple(map(Text("a name", or_digits=True).convert, given if isinstance(given, list) else [given]))
    return "all" if names == ("all",) else names


_Name = Annotated[str, Text("a name", or_digits=True)]
_Path = Annotated[Path, Text("a name", or_digits=True), AfterValidator(lambda name: Path(name).expanduser())]
_ONE_OR_MORE = BeforeValidator(lambda value: value if isinstance(value, list) else [value])


class Tracking(Section):
    enabled: Annotated[bool, Switch()]
    experiment: _Name


class Settings(Section):
    """Settings checked before any work starts. Those that the library checks stay in `Job.config`."""

    wording: ClassVar[Wording] = Wording(unknown_choice="{field}={text} is unknown{remedy}")

    out: _Path
    seed: Annotated[int, Count(most=_LARGEST_SEED)]
    codecs: Annotated[str | tuple[str, ...], PlainValidator(_codec_names)]
    figures: Annotated[
        tuple[Annotated[str, _one_of("png", "pdf", "svg")], ...],
        _ONE_OR_MORE,
        AfterValidator(lambda kinds: tuple(dict.fromkeys(["png", *kinds]))),
    ]
    profile: Annotated[str, BeforeValidator(_profile_name)]
    repeats: Annotated[int, Count(least=1)] | None = None
    device: Annotated[str, _one_of("auto", "cpu", "cuda", "mps")]
    threads: Annotated[int, Count(least=1)] | None = None
    workers: Annotated[int, Count()] | None = None
    scheduler: _Name | None = None
    checkpoint_every_s: Annotated[float, Number(least=0, unit="s")]
    estimate: Annotated[bool, Switch()]
    adaptive: Annotated[bool, Switch()]
    trust_code: Annotated[bool, Switch()]
    plan: _Path | None = None
    measurements: _Path | None = None
    encoding: _Name | None = None
    form: Annotated[str, _one_of("power", "floor", "forecast")]
    scenario_file: _Path | None = None
    curves: _Name | None = None
    method: Annotated[str, _one_of("merged", "stratified")]
    whole_samples: Annotated[bool, Switch()]
    max_gap: Annotated[float, Number(least=0, below=1)]
    time_limit_s: Annotated[float, Number(above=0, unit="s")] | None = None
    draws: Annotated[int, Count(least=1)]
    step_s: Annotated[float, Number(above=0, unit="s")] | None = None
    fading_db: Annotated[float, Number(least=0)] | None = None
    coherence_s: Annotated[float, Number(above=0, unit="s")] | None = None
    history: Annotated[tuple[_Path, ...], _ONE_OR_MORE] = ()
    meter: _Path | None = None
    radio: _Name | None = None
    tracking: Tracking
    port: Annotated[int, Count()]

    @classmethod
    def of(cls, config: dict[str, Any]) -> Self:
        return cls.read({key: value for key, value in config.items() if key in cls.model_fields})

    @model_validator(mode="after")
    def _one_place_to_train(self) -> Self:
        if self.workers and self.scheduler:
            raise Fault(
                "starts local processes and scheduler= uses a cluster", "give only one", at=["workers"]
            )
        return self


@dataclass(frozen=True)
class Job:
    """One command with one set of settings: a whole plain run, or one point of a sweep."""

    settings: Settings
    config: Mapping[str, Any]  # resolved
    typed: Mapping[str, str]  # the overrides that affect the results
    swept: tuple[str, ...]  # the keys whose values differ among a sweep's jobs
    scenario_name: str
    folder: Path  # where it writes: DIR, or in a sweep its own folder under DIR/multirun
    tracker: Tracker

    def input(self, name: str) -> Path:
        """An earlier stage's file: this job's own if it has one, and otherwise the one in DIR."""
        return self.folder / name if (self.folder / name).exists() else self.settings.out / name

    def draw(
        self,
        stem: str,
        plot: Callable[Concatenate[Path, Drawn], None],
        *args: Drawn.args,
        **kwargs: Drawn.kwargs,
    ) -> list[Path]:
        """Write a figure as a PNG, and in other formats that were asked for, if matplotlib is there."""
        if not find_spec("matplotlib"):
            logging.getLogger(__name__).info(f"{stem}.png is not drawn: that needs pip install matplotlib.")
            return []
        paths = [self.folder / f"{stem}.{kind}" for kind in self.settings.figures]
        for path in paths:
            plot(path, *args, **kwargs)
        return paths

    def params(self, *keys: str) -> dict[str, Any]:
        """The named settings, as parameters of a tracked run."""
        return {key: self.config[key] for key in keys}

    def run_name(self, title: str, **main: str) -> str:
        """A tracked run's name: `title`, the values of the `main` settings, and whatever else was typed.

        MLflow's UI truncates names, so swept values come first, and then nested settings.
        """

        def value(key: str) -> str:
            return main.get(key) or (Path(self.typed[key]).name if key in _FILE_SETTINGS else self.typed[key])

        def setting(key: str) -> str:
            return value(key) if key in main else f"{_OBVIOUS_IN_KEY.sub('', key)}={value(key)}"

        swept = [key for key in self.swept if key in self.typed]
        rest = [key for key in dict.fromkeys([*main, *self.typed]) if key not in (*swept, "scenario_file")]
        numbers = [f"({_OBVIOUS_IN_KEY.sub('', key)})" for key in swept if key not in main]
        rest.sort(key=lambda key: "." not in key)
        return " ".join([title, *map(value, swept), *numbers, *map(setting, rest)])

    def scenario_params(self, chosen: Any, scenario: "Scenario") -> dict[str, Any]:
        """The parameters of a run that planned `scenario`, a variant of the one that was `chosen`."""
        return {
            "scenario_name": self.scenario_name,
            "curves": chosen.curves_file or self.settings.curves,
            "curve_source": chosen.scenario.curve_sources(),
            "scenario": scenario.to_dict(),
        }


class Incomplete(Exception):
    """The work could not be finished, through no fault in the input. What was finished is written."""
