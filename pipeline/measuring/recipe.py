"""A recipe is everything but the size and the seed that decides a measurement."""

import hashlib
import json
import sys
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any, Protocol, Self

import numpy as np
from hydra.errors import InstantiationException
from hydra.utils import instantiate
from numpy.typing import NDArray

from ..errors import InputError
from ..formats.syntax.writing import write_json
from .code_digest import code_digest
from .task import Task

_FORMAT = 1
_DATASETS_KEPT = 8


class Dataset(Protocol):
    """What a task's `data` must build."""

    train_x: NDArray[Any]
    train_y: NDArray[Any]
    test_x: NDArray[Any]
    test_y: NDArray[Any]
    bits_per_sample: float


class DataUnavailable(InputError):
    """The data set is not here and cannot be fetched."""


_datasets: dict[str, Dataset] = {}  # by digest, so that a process loads each once


@dataclass(frozen=True)
class Recipe:
    task: str
    profile: str
    model: Mapping[str, Any]
    data: Mapping[str, Any]
    folder: str | None
    code_digest: str
    data_digest: str
    train_size: int
    classes: int
    bits_per_sample: float

    @classmethod
    def of(cls, task: Task, profile: str) -> Self:
        """Loads the data and builds the model once, so that a fault shows before any training."""
        _allow_imports_from(task.folder)
        dataset, data_digest = _load(task.name, task.data)
        model = _build(task.name, "model", task.model)
        if not all(hasattr(model, method) for method in ("fit", "predict")):
            raise InputError(
                f"task {task.name!r}: model has no fit and predict; "
                "give a torch module as the network of a curveplan.models.NetworkClassifier"
            )
        return cls(
            task=task.name,
            profile=profile,
            model=task.model,
            data=task.data,
            folder=task.folder,
            code_digest=code_digest(task.model),
            data_digest=data_digest,
            train_size=len(dataset.train_y),
            classes=len(np.union1d(dataset.train_y, dataset.test_y)),
            bits_per_sample=dataset.bits_per_sample,
        )

    @property
    def id(self) -> str:
        # The data counts by its content, so a data set that has only moved keeps its measurements.
        identity = json.dumps([self.task, self.model, self.code_digest, self.data_digest], sort_keys=True)
        return f"{self.profile}-{hashlib.sha256(identity.encode()).hexdigest()[:10]}"

    def dataset(self) -> Dataset:
        _allow_imports_from(self.folder)
        if self.data_digest not in _datasets and _load(self.task, self.data)[1] != self.data_digest:
            raise InputError(f"task {self.task!r}: this worker's data differs from the driver's")
        return _datasets[self.data_digest]

    def new_model(self, seed_globals: Callable[[], None]) -> Any:
        """An untrained model. `seed_globals` runs once the model's libraries are imported."""
        _allow_imports_from(self.folder)
        if code_digest(self.model) != self.code_digest:
            raise InputError(f"task {self.task!r}: the model's code is not what the run started with")
        seed_globals()
        return _build(self.task, "model", self.model)

    def write(self, folder: Path) -> Path:
        path = folder / f"{self.id}.json"
        write_json(path, {"format": _FORMAT, **asdict(self)})
        return path

    @classmethod
    def read(cls, path: Path) -> Self:
        try:
            stored = json.loads(path.read_bytes())
            if stored["format"] > _FORMAT:
                raise InputError(f"{path} was written by a newer curveplan; upgrade to read it")
            return cls(**{field.name: stored[field.name] for field in fields(cls)})
        except (json.JSONDecodeError, UnicodeDecodeError, KeyError, TypeError) as error:
            raise InputError(f"{path} is damaged ({error}); `curveplan train` writes it again") from error


def _allow_imports_from(folder: str | None) -> None:
    if folder and folder not in sys.path:
        sys.path.append(folder)


def _load(task: str, config: Mapping[str, Any]) -> tuple[Dataset, str]:
    dataset: Dataset = _build(task, "data", config)
    if missing := [name for name in Dataset.__annotations__ if not hasattr(dataset, name)]:
        raise InputError(f"task {task!r}: data has no {missing[0]}; return a curveplan.data.Dataset")
    digest = hashlib.sha256()
    for part in (dataset.train_x, dataset.train_y, dataset.test_x, dataset.test_y):
        # An array of objects holds addresses, not content.
        array = np.ascontiguousarray(part.astype(str) if part.dtype == object else part)
        digest.update(f"{array.dtype}{array.shape}".encode())
        digest.update(array.data)
    _datasets[digest.hexdigest()] = dataset
    if len(_datasets) > _DATASETS_KEPT:
        del _datasets[next(iter(_datasets))]
    return dataset, digest.hexdigest()


def _build(task: str, part: str, config: Mapping[str, Any]) -> Any:
    try:
        return instantiate(config, _convert_="all")
    except InstantiationException as error:
        cause = error.__cause__ or error
        if part == "data" and isinstance(cause, FileNotFoundError):
            raise DataUnavailable(f"task {task!r}: {cause}") from error
        raise InputError(f"task {task!r}: cannot build its {part}: {cause}") from error
