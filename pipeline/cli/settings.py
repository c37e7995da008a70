"""The settings of conf/config.yaml, checked before any work starts."""

import re
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

from pydantic import AfterValidator, BeforeValidator, PlainValidator, model_validator

from ..schema.faults import Fault, Wording
from ..schema.rules import Choice, Count, Number, Switch, Text
from ..schema.section import Section

_LARGEST_SEED = 2**31  # leaves room for repeats and for validation's seeds, below numpy's limit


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
    """Those that the API checks itself, such as `columns` and the scenario, stay in the job's `config`."""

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
