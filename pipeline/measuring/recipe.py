"""`Recipe`, a training configuration: all settings except the training set's size and the seed."""

import hashlib
import json
import logging
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from ..data.codecs.coding import PACKET_SAMPLES, code_dataset
from ..data.dataset import Dataset
from ..errors import InputError
from ..io.packet_file import read_packets, read_summary, write_packets
from ..series import RAW
from .components import Part, build, importing_from, seeded, takes
from .defaults import as_windows, default_model, row_model
from .fingerprint import data_digest, fingerprint, first_code_digest
from .scoring import Scorer, check_targets, is_regression, metric_for
from .task import Task

_logger = logging.getLogger(__name__)

_DATASET_FIELDS = ("train_x", "train_y", "test_x", "test_y", "bits_per_sample")
_ID_DIGITS = 10
_CODING_SEED = 0  # so that a codec that dithers gives every process the same data
_DATASETS_CACHED = 24  # the built-in tasks under all their codecs
_RECIPES_REMEMBERED = 64  # each holds its data set
# These loaders read some files differently in curveplan 0.2, whose recipes do not say so.
_READ_AS_IN_0_2: dict[str, dict[str, object]] = {
    "curveplan.data.table": {"legacy": True},
    "curveplan.data.npz": {"layout": "clouds"},
}

_datasets: dict[str, Dataset] = {}
_measured_here: dict[str, "Recipe"] = {}


@dataclass(frozen=True)
class Coding:
    """A recipe's codec."""

    name: str
    codec: Part
    code_digest: str
    lossless: bool
    packet_samples: int = PACKET_SAMPLES
    model: Part = None  # replaces the task's model, where the codec changes the shape of a sample
    model_digest: str | None = None

    @property
    def fits_format_2(self) -> bool:
        return self.packet_samples == PACKET_SAMPLES and self.model is None


@dataclass(frozen=True, eq=False)
class Recipe:
    task: str
    profile: str
    model: Part
    data: Part
    folder: str | None
    code_digest: str
    data_digest: str
    train_size: int
    classes: int | None  # none for a regressor
    bits_per_sample: float
    metric: str = "error"
    stratify: bool = False
    coding: Coding | None = None
    # These are not stored.
    first_digest: str | None = field(default=None, repr=False)  # `code_digest`, as 0.1.0 had it
    scorer: Scorer | None = field(default=None, repr=False)  # the metric, if it was given as an object
    has_default_model: bool = field(default=False, repr=False)
    cache: Path | None = field(default=None, repr=False)  # the folder that keeps the codec's packets

    @classmethod
    def of(cls, task: Task, profile: str) -> Self:
        """Make the recipe of a task's raw samples. The model and data are built now, so faults show early."""
        with importing_from(task.folder):
            model, data = task.model, task.data
            estimator = None if model is None else _estimator(task.name, model)
            regression = is_regression(estimator, task.metric)
            if regression and takes(data, "regression"):  # or whole numbers would be read as classes
                data = {"regression": True, **data}
            if estimator is not None:
                metric_for(task.name, estimator, task.metric)  # before the data, which may be slow to load
            dataset, digest = _load(task.name, data)
            if model is None:
                if (windows := as_windows(data, dataset)) is not None:
                    _logger.info(f"Task {task.name!r}: its samples are taken for sensor windows instead.")
                    data, (dataset, digest) = windows, _load(task.name, windows)
                regression = dataset.train_y.dtype.kind == "f" if regression is None else regression
                model = default_model(dataset, regression=regression)
                estimator = _estimator(task.name, model)
                _logger.info(f"Task {task.name!r} has no model, so it uses {_described(model)}.")
            metric = metric_for(task.name, estimator, task.metric)
            scorer = task.metric if callable(task.metric) else None
            check_targets(task.name, dataset, scorer or metric, regression=bool(regression))
            return cls(
                task=task.name,
                profile=profile,
                model=model,
                data=data if isinstance(data, Mapping) else dataset,
                folder=task.folder,
                code_digest=fingerprint(model),
                data_digest=digest,
                train_size=len(dataset.train_y),
                classes=None if regression else len(np.union1d(dataset.train_y, dataset.test_y)),
                bits_per_sample=dataset.bits_per_sample,
                metric=metric,
                stratify=task.stratify,
                first_digest=first_code_digest(model) if isinstance(model, Mapping) else None,
                scorer=scorer,
                has_default_model=task.model is None,
            )

    def coded(
        self,
        name: str,
        codec: Part,
        cache: Path | None = None,
        packet_samples: int = PACKET_SAMPLES,
        model: Part = None,
    ) -> Self:
        """Return this raw recipe under a codec. The data are coded now, so that a bad codec fails early.

        If the codec changes the shape of a sample, the model is `model`, or else the codec's own.
        """
        with importing_from(self.folder):
            if isinstance(codec, Mapping) and "model" in codec:
                model = model or codec["model"]
                codec = codec if takes(codec, "model") else {k: v for k, v in codec.items() if k != "model"}
            built = build(self.task, f"codec {name!r}", codec)
            coding = Coding(
                name, codec, fingerprint(codec), bool(getattr(built, "lossless", False)), packet_samples
            )
            recipe = replace(self, coding=coding, cache=cache and cache.absolute())
            key = _coded_key(self.data_digest, coding)
            if not (summary := cache and read_summary(cache / f"{key}.npz")):
                decoded = recipe._decode(self.dataset(), built, coding)
                summary = decoded.bits_per_sample, decoded.train_x.shape != self.dataset().train_x.shape
                if isinstance(self.data, Mapping):
                    _cached(key, lambda: decoded)
                else:
                    recipe = replace(recipe, data=decoded)
            bits_per_sample, is_reshaped = summary
            if is_reshaped and model is None:
                model = self._feature_model(codec, built)
            if is_reshaped and model is not None:
                metric_for(self.task, _estimator(self.task, model), self.scorer or self.metric)
                coding = replace(coding, model=model, model_digest=fingerprint(model))
        return replace(recipe, coding=coding, bits_per_sample=bits_per_sample)

    def rebuilt(self, cache: Path | None = None) -> Self:
        """Make a stored recipe again from this machine's code and data. It may raise `DataUnavailable`."""
        settings = {key: getattr(self, key) for key in ("data", "model", "folder", "metric", "stratify")}
        task, coding = Task.from_config(self.task, settings), self.coding
        earlier = _READ_AS_IN_0_2.get(task.data["_target_"])
        raw = self._with_same_data(task) if earlier else None
        if earlier and not raw and (raw := self._with_same_data(replace(task, data=earlier | task.data))):
            _logger.info(f"Task {self.task!r} uses its data as they were measured, read with {earlier}.")
        raw = raw or self.of(task, self.profile)
        if not coding:
            return raw
        return raw.coded(coding.name, coding.codec, cache, coding.packet_samples, coding.model)

    @property
    def codec(self) -> str:
        return self.coding.name if self.coding else RAW

    @property
    def lossy(self) -> Coding | None:
        """The codec, if it changes what the model sees."""
        return self.coding if self.coding and not self.coding.lossless else None

    @cached_property
    def raw_id(self) -> str:
        return self._raw_id(self.code_digest)

    @cached_property
    def first_id(self) -> str:
        """The id that curveplan 0.1.0 gave the recipe of the raw samples."""
        return self._raw_id(self.first_digest or self.code_digest)

    @cached_property
    def id(self) -> str:
        """A lossless codec has raw's id, and so its trials. A lossy one adds `+` and a part of its own."""
        if not (lossy := self.lossy):
            return self.raw_id
        identity = [lossy.name, lossy.codec, lossy.code_digest]
        if not lossy.fits_format_2:  # so that the ids from before these settings stay
            identity += [lossy.packet_samples, lossy.model, lossy.model_digest]
        return f"{self.raw_id}+{_short_hash(identity)}"

    def matches(self, stored: "Recipe") -> bool:
        """Whether the model, its code, the data and the codec are those of a recipe that was read."""
        return stored.id in (self.id, self.id.replace(self.raw_id, self.first_id))

    def dataset(self) -> Dataset:
        """Return the model's data. Call it while `importing_from` the recipe's folder."""
        if not isinstance(self.data, Mapping):
            return self.data  # type: ignore[no-any-return]
        if not (lossy := self.lossy):
            return self._raw_dataset()

        def decode() -> Dataset:
            self._check_code("codec", lossy.codec, lossy.code_digest)
            return self._decode(self._raw_dataset(), build(self.task, "codec", lossy.codec), lossy)

        return _cached(_coded_key(self.data_digest, lossy), decode)

    def decoded_bytes(self) -> int:
        """The memory that a process needs for this recipe's samples, beyond the raw ones."""
        if not self.lossy or not isinstance(self.data, Mapping):
            return 0
        with importing_from(self.folder):
            raw = self._raw_dataset()
        return np.asarray(raw.train_x).nbytes + np.asarray(raw.test_x).nbytes

    @property
    def trained_model(self) -> Part:
        """The codec's own model if it has one, and otherwise the task's."""
        return self.coding.model if self.coding and self.coding.model_digest else self.model

    @property
    def model_id(self) -> str:
        """Recipes that share this train the same model on samples of the same shape."""
        return self.id if self.coding and self.coding.model_digest else self.raw_id

    def import_model(self) -> None:
        """Load the model's libraries, and check that its code is what was fingerprinted."""
        self._check_code(
            "model", self.trained_model, (self.coding and self.coding.model_digest) or self.code_digest
        )

    def new_model(self) -> Any:
        from sklearn.base import clone

        model = self.trained_model
        return build(self.task, "model", model) if isinstance(model, Mapping) else clone(model, safe=False)

    def _with_same_data(self, task: Task) -> Self | None:
        """Return the task's recipe, if it has exactly the samples and the split that this one was given."""
        with suppress(InputError):
            recipe = self.of(task, self.profile)
            return recipe if recipe.data_digest == self.data_digest else None
        return None

    def _feature_model(self, codec: Part, built: Any) -> Part:
        """Return the model that a codec names in its attribute `model`, or None to keep the task's."""
        named = getattr(built, "model", None)
        if isinstance(named, Mapping):
            return {"regression": True, **named} if not self.classes and takes(named, "regression") else named
        if hasattr(named, "fit") and hasattr(named, "predict"):  # a stored recipe can hold only a config
            look_up = {"_target_": "builtins.getattr", "_args_": [codec, "model"]}
            return look_up if isinstance(codec, Mapping) else named
        return row_model(regression=not self.classes) if self.has_default_model else None

    def _raw_id(self, code_digest: str) -> str:
        identity = [self.task, self.model, code_digest, self.data_digest]
        if (self.metric, self.stratify) != ("error", False):  # so that the ids from before these stay
            identity += [self.metric, self.stratify, *([fingerprint(self.scorer)] if self.scorer else [])]
        return f"{self.profile}-{_short_hash(identity)}"

    def _raw_dataset(self) -> Dataset:
        def load() -> Dataset:
            dataset, digest = _load(self.task, self.data)
            if digest != self.data_digest:
                raise InputError(f"task {self.task!r}: this worker's data differs from the driver's")
            return dataset

        return _cached(self.data_digest, load)

    def _decode(self, raw: Dataset, codec: Any, coding: Coding) -> Dataset:
        """Pass the data through the codec. With a cache, workers and later runs only decode its packets."""
        file = self.cache and self.cache / f"{_coded_key(self.data_digest, coding)}.npz"
        packets = read_packets(file) if file else []
        is_new = not packets
        try:
            with seeded(_CODING_SEED):
                decoded = code_dataset(
                    raw, codec, coding.name, packet_samples=coding.packet_samples, cache=packets
                )
        except InputError as error:
            raise InputError(f"task {self.task!r}: {error}") from error
        if file and is_new:  # a lossless codec's packets are never decoded again
            is_reshaped = decoded.train_x.shape != raw.train_x.shape
            write_packets(file, [] if coding.lossless else packets, decoded.bits_per_sample, is_reshaped)
        return decoded

    def _check_code(self, role: str, part: Part, digest: str) -> None:
        if isinstance(part, Mapping) and fingerprint(part) != digest:
            raise InputError(f"task {self.task!r}: the {role}'s code is not what the run started with")


def remember(recipes: Iterable[Recipe]) -> None:
    """Keep recipes whose model and data were given as objects, so that `validate` can find them."""
    for recipe in recipes:
        _measured_here.pop(recipe.id, None)
        _measured_here[recipe.id] = recipe
    for oldest in list(_measured_here)[:-_RECIPES_REMEMBERED]:
        del _measured_here[oldest]


def measured_here(recipe_id: str | None) -> Recipe | None:
    """Return the recipe behind a curve that `measure` gave in this process."""
    return _measured_here.get(recipe_id or "")


def _cached(key: str, load: Callable[[], Dataset]) -> Dataset:
    """Load or decode each data set once in a process, and drop the least recently used."""
    _datasets[key] = dataset = _datasets.pop(key) if key in _datasets else load()
    if len(_datasets) > _DATASETS_CACHED:
        del _datasets[next(iter(_datasets))]
    return dataset


def _estimator(task: str, model: Part) -> Any:
    estimator = build(task, "model", model)
    if isinstance(estimator, type) or not all(hasattr(estimator, method) for method in ("fit", "predict")):
        raise InputError(
            f"task {task!r}: model has no fit and predict; give an estimator, or "
            "a torch module as the network of a curveplan.models.NetworkClassifier"
        )
    return estimator


def _described(model: Mapping[str, Any]) -> str:
    parts = [model, *(value for value in model.values() if isinstance(value, Mapping))]
    return " with ".join(part["_target_"] for part in parts)


def _load(task: str, data: Part) -> tuple[Dataset, str]:
    dataset = build(task, "data", data)
    if missing := [name for name in _DATASET_FIELDS if not hasattr(dataset, name)]:
        raise InputError(f"task {task!r}: data has no {missing[0]}; return a curveplan.data.Dataset")
    digest = data_digest(dataset)
    if not isinstance(dataset, Dataset):  # a user's own class with the same attributes
        dataset = Dataset(*(getattr(dataset, name) for name in _DATASET_FIELDS))
    if isinstance(data, Mapping):
        _cached(digest, lambda: dataset)
    return dataset, digest


def _coded_key(data_digest: str, coding: Coding) -> str:
    identity = [data_digest, coding.codec, coding.code_digest, coding.packet_samples]
    return _short_hash(identity, digits=2 * _ID_DIGITS)


def _short_hash(identity: object, digits: int = _ID_DIGITS) -> str:
    # An object counts by its fingerprint, which stands beside it.
    text = json.dumps(identity, sort_keys=True, default=lambda _: None)
    return hashlib.sha256(text.encode()).hexdigest()[:digits]
