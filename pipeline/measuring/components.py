"""Building a task's data, model and codecs, and the process-wide state that they run under.

A component is a config with a `_target_` or, when given from Python, the object itself.
"""

import inspect
import random
import sys
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ..errors import InputError
from ..resources import installation_advice

Part = Any


class DataUnavailable(InputError):
    """The data set is not here and cannot be fetched."""


@contextmanager
def importing_from(folder: str | None) -> Iterator[None]:
    """Put the user's folder on the import path for the duration of the block."""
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
        raise InputError(
            f"task {task!r}: cannot build its {role}: {installation_advice(error) or cause}"
        ) from error


def takes(part: Part, argument: str) -> bool:
    """Whether the part is a config whose target has an argument of that name."""
    if not isinstance(part, Mapping):
        return False
    from hydra.utils import get_object

    try:
        return argument in inspect.signature(get_object(part["_target_"])).parameters
    except (ImportError, TypeError, ValueError):  # building it will say what is wrong
        return False


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Seed the global generators of Python, numpy and (if loaded) torch, and restore them afterwards."""
    with ExitStack() as undo:
        undo.callback(random.setstate, random.getstate())
        random.seed(seed)
        undo.callback(np.random.set_state, np.random.get_state(legacy=False))  # noqa: NPY002
        np.random.seed(seed)  # noqa: NPY002
        if torch := sys.modules.get("torch"):
            undo.callback(torch.set_rng_state, torch.get_rng_state())
            if torch.cuda.is_initialized():
                undo.callback(torch.cuda.set_rng_state_all, torch.cuda.get_rng_state_all())
            else:  # it has no state yet, only the seed that it will start from
                undo.callback(torch.cuda.manual_seed_all, torch.initial_seed())
            if torch.backends.mps.is_available():
                undo.callback(torch.mps.set_rng_state, torch.mps.get_rng_state())
            torch.manual_seed(seed)
        yield


@contextmanager
def on_threads(threads: int | None) -> Iterator[None]:
    with ExitStack() as undo:
        if threads:
            if torch := sys.modules.get("torch"):
                undo.callback(torch.set_num_threads, torch.get_num_threads())
                torch.set_num_threads(threads)
            undo.enter_context(threadpool_limits(threads))
        yield
