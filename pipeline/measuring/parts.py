"""A task's data, model and codecs. Each is a config with a `_target_`, or from Python the object itself."""

import inspect
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from ..errors import InputError
from .code_digest import code_digest

Part = Any


class DataUnavailable(InputError):
    """The data set is not here and cannot be fetched."""


@contextmanager
def importing_from(folder: str | None) -> Iterator[None]:
    """Let the user's modules be found, for just this long."""
    if not folder or folder in sys.path:
        yield
        return
    sys.path.append(folder)
    try:
        yield
    finally:
        sys.path.remove(folder)


def build(task: str, role: str, part: Part) -> Any:
    if not isinstance(part, Mapping):
        return part
    from hydra.errors import InstantiationException
    from hydra.utils import instantiate

    try:
        return instantiate(part, _convert_="all")
    except InstantiationException as error:
        cause = error.__cause__ or error
        if role == "data" and isinstance(cause, FileNotFoundError):
            raise DataUnavailable(f"task {task!r}: {cause}") from error
        raise InputError(f"task {task!r}: cannot build its {role}: {cause}") from error


def takes(part: Part, argument: str) -> bool:
    """Whether the part is a config whose target has an argument of that name."""
    if not isinstance(part, Mapping):
        return False
    from hydra.utils import get_object

    try:
        return argument in inspect.signature(get_object(part["_target_"])).parameters
    except (ImportError, TypeError, ValueError):  # building it will say what is wrong
        return False


def fingerprint(part: Part) -> str:
    """Of a config's code, or of an object's class and state. No stored trial is reused by the latter."""
    if isinstance(part, Mapping):
        return code_digest(part)
    import joblib

    try:
        return str(joblib.hash(part))
    except Exception:  # pickling fails in all sorts of ways, on a lambda for one
        return str(joblib.hash(re.sub(r" at 0x\w+", "", repr(part))))
