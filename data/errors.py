"""The exceptions for missing or unusable data, and the checks of settings that raise them."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Real
from typing import Any


class InputError(ValueError):
    """Bad input. The message names the file, the field or row, and a remedy.

    It is defined here, and exported as `curveplan.InputError`, because this package imports no other.
    """


class DatasetUnavailable(FileNotFoundError):
    """A data set is missing. The message says which, how to get it and where to put it."""


class DatasetError(InputError):
    """A data file or a loader's setting is at fault. The message names it, and the remedy."""


@contextmanager
def file_errors(file: object, remedy: str) -> Iterator[None]:
    """Turn any exception in the block into a `DatasetError` that names `file` and the remedy.

    The parsers of images, meshes, pickles and archives raise many kinds of exception on damaged bytes.
    """
    try:
        yield
    except (DatasetError, DatasetUnavailable, ImportError):
        raise
    except Exception as error:
        reason = str(error)[:200].rstrip(".\n") or type(error).__name__
        raise DatasetError(f"{file}: {reason}; {remedy}") from error


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def whole_number(setting: str, value: Any, least: int = 1, most: float = math.inf) -> int:
    """Check a setting that counts something. A whole float passes, because YAML reads `1e3` as a float."""
    if not _is_number(value) or not least <= value <= most or value % 1:
        limits = f"of at least {least}" if most == math.inf else f"from {least} to {most:,}"
        raise DatasetError(f"{setting} must be a whole number {limits}, not {value!r}")
    return int(float(value))


def check_choice(setting: str, value: object, choices: tuple[object, ...]) -> None:
    if value not in choices:
        raise DatasetError(f"{setting} must be one of {', '.join(map(str, choices))}, not {value!r}")


def positive_number(setting: str, value: Any) -> float:
    if not _is_number(value) or not 0 < value < math.inf:
        raise DatasetError(f"{setting} must be a positive number, not {value!r}")
    return float(value)
