"""What the user is told when a data set is missing or unusable."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Bad input. The message names the file, the field or row, and a remedy.

    It is defined here, and exported as `curveplan.InputError`, because this package imports no other.
    """


class DatasetUnavailable(FileNotFoundError):
    """A data set cannot be had. The message says which, how to get it and where to put it."""


class DatasetError(InputError):
    """A data file or a loader's setting is at fault. The message names it, and the remedy."""


@contextmanager
def blaming(file: object, remedy: str) -> Iterator[None]:
    """Report whatever goes wrong inside as the fault of `file`.

    On damaged bytes the parsers of images, meshes, pickles and archives raise all sorts.
    """
    try:
        yield
    except (DatasetError, DatasetUnavailable, ImportError):
        raise
    except Exception as error:
        reason = str(error)[:200].rstrip(".") or type(error).__name__
        raise DatasetError(f"{file}: {reason}; {remedy}") from error


def whole_number(setting: str, value: object) -> int:
    """A setting that counts something. YAML makes a float of `1e3`."""
    if isinstance(value, bool) or not isinstance(value, int | float) or not value >= 1 or value % 1:
        raise DatasetError(f"{setting} must be a whole number of at least 1, not {value!r}")
    return int(value)


def check_choice(setting: str, value: object, choices: tuple[object, ...]) -> None:
    if value not in choices:
        raise DatasetError(f"{setting} must be one of {', '.join(map(str, choices))}, not {value!r}")
