"""A recipe is everything but the size and the seed that decides a measurement."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..errors import InputError
from ..series import RAW
from .borrowing import seeded
from .code_digest import first_code_digest
from .datasets import Coder, Dataset, data_digest, kept
from .parts import Part, build, fingerprint, importing_from, takes
from .scoring import REGRESSION_METRICS, check_targets, metric_for
from .task import Task

_ID_DIGITS = 10
_CODING_SEED = 0  # so that a codec that dithers gives every process the same data


@dataclass(frozen=True)
class Coding:
    """A recipe's codec."""

    name: str
    codec: Part
    code_digest: str
    lossless: bool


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
    coder: Coder | None = field(default=None, repr=False)

    @classmethod
    def of(cls, task: Task, profile: str) -> Self:
        """Of the raw samples. It builds the model and loads the data, so that a fault shows at once."""
        with importing_from(task.folder):
            model = build(task.name, "model", task.model)
            if isinstance(model, type) or not all(hasattr(model, method) for method in ("fit", "predict")):
                raise InputError(
                    f"task {task.name!r}: model has no fit and predict; give an estimator, or "
                    "a torch module as the network of a curveplan.models.NetworkClassifier"
                )
            metric, data = metric_for(task.name, model, task.metric), task.data
            regression = metric in REGRESSION_METRICS
            if regression and takes(data, "regression"):  # or whole numbers would be read as classes
                data = {"regression": True, **data}
            dataset, digest = _load(task.name, data)
            check_targets(task.name, dataset, metric)
            return cls(
                task=task.name,
                profile=profile,
                model=task.model,
                data=data,
                folder=task.folder,
                code_digest=fingerprint(task.model),
                data_digest=digest,
                train_size=len(dataset.train_y),
                classes=None if regression else len(np.union1d(dataset.train_y, dataset.test_y)),
                bits_per_sample=dataset.bits_per_sample,
                metric=metric,
                stratify=task.stratify,
                first_digest=first_code_digest(task.model) if isinstance(task.model, Mapping) else None,
            )

    def coded(self, name: str, codec: Part, coder: Coder) -> Self:
        """This recipe of raw samples, under a codec. It codes the data, so that a bad codec shows at once."""
        with importing_from(self.folder):
            built = build(self.task, f"codec {name!r}", codec)
            coding = Coding(name, codec, fingerprint(codec), bool(getattr(built, "lossless", False)))
            key = _coded_key(self.data_digest, coding)
            if bits := coder.known_bits(key):
                return replace(self, coding=coding, coder=coder, bits_per_sample=bits)
            with seeded(_CODING_SEED):
                decoded = coder.decoded(self.dataset(), built, name, key)
        recipe = replace(self, coding=coding, coder=coder, bits_per_sample=decoded.bits_per_sample)
        if not isinstance(self.data, Mapping):
            return replace(recipe, data=decoded)
        kept(key, lambda: decoded)
        return recipe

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
        """What curveplan 0.1.0 called the recipe of the raw samples."""
        return self._raw_id(self.first_digest or self.code_digest)

    @cached_property
    def id(self) -> str:
        """A lossless codec has raw's id, and so its trials. A lossy one adds `+` and a part of its own."""
        if not (lossy := self.lossy):
            return self.raw_id
        return f"{self.raw_id}+{_short_hash([lossy.name, lossy.codec, lossy.code_digest])}"

    def matches(self, stored: "Recipe") -> bool:
        """Whether the model, its code, the data and the codec are those of a recipe that was read."""
        return stored.id in (self.id, self.id.replace(self.raw_id, self.first_id))

    def dataset(self) -> Dataset:
        """What the model trains and is tested on. Call it while `importing_from` the recipe's folder."""
        if not isinstance(self.data, Mapping):
            return self.data  # type: ignore[no-any-return]
        lossy, coder = self.lossy, self.coder
        if not lossy or not coder:
            return self._raw_dataset()
        key = _coded_key(self.data_digest, lossy)

        def decode() -> Dataset:
            self._check_code("codec", lossy.codec, lossy.code_digest)
            codec = build(self.task, "codec", lossy.codec)
            with seeded(_CODING_SEED):
                return coder.decoded(self._raw_dataset(), codec, lossy.name, key)

        return kept(key, decode)

    def decoded_bytes(self) -> int:
        """The memory that a process needs for this recipe's samples, beyond the raw ones."""
        if not self.lossy or not isinstance(self.data, Mapping):
            return 0
        with importing_from(self.folder):
            raw = self._raw_dataset()
        return np.asarray(raw.train_x).nbytes + np.asarray(raw.test_x).nbytes

    def import_model(self) -> None:
        """Load the model's libraries, and check that its code is what was fingerprinted."""
        self._check_code("model", self.model, self.code_digest)

    def new_model(self) -> Any:
        from sklearn.base import clone

        if isinstance(self.model, Mapping):
            return build(self.task, "model", self.model)
        return clone(self.model, safe=False)

    def _raw_id(self, code_digest: str) -> str:
        identity = [self.task, self.model, code_digest, self.data_digest]
        if (self.metric, self.stratify) != ("error", False):  # so that the ids from before these stay
            identity += [self.metric, self.stratify]
        return f"{self.profile}-{_short_hash(identity)}"

    def _raw_dataset(self) -> Dataset:
        def load() -> Dataset:
            dataset, digest = _load(self.task, self.data)
            if digest != self.data_digest:
                raise InputError(f"task {self.task!r}: this worker's data differs from the driver's")
            return dataset

        return kept(self.data_digest, load)

    def _check_code(self, role: str, part: Part, digest: str) -> None:
        if isinstance(part, Mapping) and fingerprint(part) != digest:
            raise InputError(f"task {self.task!r}: the {role}'s code is not what the run started with")


def _load(task: str, data: Part) -> tuple[Dataset, str]:
    dataset: Dataset = build(task, "data", data)
    digest = data_digest(task, dataset)
    if isinstance(data, Mapping):
        kept(digest, lambda: dataset)
    return dataset, digest


def _coded_key(data_digest: str, coding: Coding) -> str:
    return _short_hash([data_digest, coding.codec, coding.code_digest], digits=2 * _ID_DIGITS)


def _short_hash(identity: object, digits: int = _ID_DIGITS) -> str:
    # An object counts by its fingerprint, which stands beside it.
    text = json.dumps(identity, sort_keys=True, default=lambda _: None)
    return hashlib.sha256(text.encode()).hexdigest()[:digits]
