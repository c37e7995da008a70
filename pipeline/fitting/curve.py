"""A learning curve: error = a * samples ** -b + floor."""

import math
from dataclasses import dataclass, field
from typing import Literal, get_args, overload

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..metrics import METRICS, metric_named
from .band import Band
from .points import Floats, as_floats

Form = Literal["power", "floor", "forecast"]
FORMS: tuple[Form, ...] = get_args(Form)


@dataclass(frozen=True)
class Curve:
    """The formula `a * samples ** -b + floor`, and the band around it if it was fitted."""

    a: float
    b: float
    floor: float = 0.0
    form: Form = "power"
    _band: Band | None = field(default=None, repr=False)
    metric: str = field(default="error", repr=False, kw_only=True)  # what the error is; see `metrics.py`

    def __post_init__(self) -> None:
        object.__setattr__(self, "metric", metric_named(self.metric).name)

    @property
    def has_interval(self) -> bool:
        """Whether the curve was fitted to measurements here, so that `interval` can answer."""
        return self._band is not None

    @overload
    def predict(self, samples: float) -> float: ...
    @overload
    def predict(self, samples: ArrayLike) -> Floats: ...
    def predict(self, samples: ArrayLike) -> float | Floats:
        """The error at one size or at an array of sizes.

        This is the formula that the planner minimises, so it is not clipped: with few enough samples
        it passes 1, and with none it is infinite.

        >>> Curve(a=2.0, b=0.5).predict([16, 64]).tolist()
        [0.5, 0.25]
        """
        sizes = _checked_sizes(samples)
        with np.errstate(divide="ignore", over="ignore"):
            errors = self.a * sizes ** -(self.b if self.a else 0.0) + self.floor
        return errors if sizes.ndim else float(errors)

    def inverse(self, error: float) -> float:
        """The size from which `predict` is `error` or less; infinite if it never is."""
        if not (self.a and self.b):
            return 0.0 if self.a + self.floor <= error else math.inf
        with np.errstate(divide="ignore", over="ignore"):
            return float((self.a / np.maximum(error - self.floor, 0)) ** (1 / self.b))

    def half_width(self, sizes: Floats) -> Floats:
        """Of the 90% interval, before it is moved to where errors can lie; 0 if there is none."""
        return self._band.half_width(sizes) if self._band else np.zeros_like(sizes)

    @overload
    def interval(self, samples: float, level: float = 0.9) -> tuple[float, float]: ...
    @overload
    def interval(self, samples: ArrayLike, level: float = 0.9) -> tuple[Floats, Floats]: ...
    def interval(self, samples: ArrayLike, level: float = 0.9) -> tuple[float, float] | tuple[Floats, Floats]:
        """(low, high) that holds the mean measured error with probability `level`.

        It lies within [0, 1], unless the metric has a unit of its own.

        >>> from curveplan import fit_curve
        >>> curve = fit_curve([100, 200, 400, 800], [0.30, 0.22, 0.15, 0.11])
        >>> low, high = curve.interval(3200)
        >>> low < curve.predict(3200) < high
        True
        """
        if self._band is None:
            raise InputError(
                "this curve was given by its numbers alone, so it has no interval; "
                "fit it to measurements to get one"
            )
        share, sizes = checked_chance("level", level), _checked_sizes(samples)
        most = METRICS[self.metric].most_error
        low, high = self._band.around(np.asarray(self.predict(sizes)), sizes, share, most)
        return (low, high) if sizes.ndim else (float(low), float(high))


def checked_chance(name: str, chance: float) -> float:
    share = as_floats(name, chance)
    if share.ndim or not 0 < share < 1:
        raise InputError(f"{name} is {chance}; it must lie between 0 and 1, such as 0.9 for 90%")
    return float(share)


def _checked_sizes(samples: ArrayLike) -> Floats:
    sizes = as_floats("samples", samples)
    if not np.all(sizes >= 0):
        raise InputError(f"samples holds {sizes[~(sizes >= 0)][0]:g}; a count of samples is 0 or more")
    return sizes
