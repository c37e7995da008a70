"""Running any trials, in memory or resumably: what `measure`, `train` and `validate` have in common."""

from collections.abc import Collection, Iterable, Sequence
from contextlib import closing
from pathlib import Path

from ..errors import InputError, suggest
from ..io.trial_log import TrialLog
from ..measuring.campaign import (
    Campaign,
    Log,
    MemoryLog,
    Timing,
    Watcher,
    run_campaign,
    time_campaign,
    trials_of,
)
from ..measuring.machine import Machine
from ..measuring.parts import DataUnavailable
from ..measuring.recipe import Recipe
from ..measuring.task import Task
from ..measuring.trial import Trial
from ..schema.rules import Choice, Count
from ..series import RAW
from .coder import PacketCoder
from .progress import TrainingProgress

__all__ = ["Campaign", "DataUnavailable", "Machine", "Recipe", "Trial", "trials_of"]

_LARGEST_SEED = 2**31  # leaves room for repeats and for validation's seeds, below numpy's limit
_RECIPES_REMEMBERED = 64  # each holds its data set

_measured_here: dict[str, Recipe] = {}


def checked_machine(device: object, threads: object, workers: object) -> Machine:
    """From the arguments of a Python call."""
    return Machine(
        device=Choice(("auto", "cpu", "cuda", "mps"), list_all=True).check(device, "device"),
        threads=None if threads is None else Count(least=1).check(threads, "threads"),
        workers=Count().check(workers, "workers"),
    )


def checked_seed(seed: object) -> int:
    return Count(most=_LARGEST_SEED).check(seed, "seed")


def check_codecs(tasks: Sequence[Task], asked: str | Collection[str]) -> None:
    """`asked` is `all` or names. Each must be some task's."""
    known = list(dict.fromkeys([RAW, *(name for task in tasks for name in task.codecs)]))
    for name in () if asked == "all" else asked:
        if name not in known:
            raise InputError(f"codecs: no task has a codec {name!r}; {suggest(name, known)}")


def planned_trials(
    task: Task, profile: str, codecs: str | Collection[str], first_seed: int, cache: Path | None = None
) -> list[Trial]:
    """The same sizes and seeds under each of the codecs that the task has.

    The data is loaded and coded now, so that a fault shows before any training. `cache` keeps the packets.
    """
    raw, names = Recipe.of(task, profile), task.chosen_codecs(codecs)
    sizes = task.counts(raw.train_size, raw.classes, coded=names != [RAW])
    runs = trials_of(raw, sizes, first_seed, task.repeats)
    coder = PacketCoder(task.name, cache and cache.absolute())
    recipes = [raw if name == RAW else raw.coded(name, task.codecs[name], coder) for name in names]
    return [Trial(recipe, run.samples, run.seed) for recipe in recipes for run in runs]


def rebuilt(stored: Recipe, cache: Path | None = None) -> Recipe:
    """A recipe that was read, on this machine's code and data. Raises `DataUnavailable`."""
    settings = {key: getattr(stored, key) for key in ("data", "model", "folder", "metric", "stratify")}
    raw = Recipe.of(Task.from_config(stored.task, settings), stored.profile)
    coder = PacketCoder(stored.task, cache and cache.absolute())
    return raw.coded(stored.coding.name, stored.coding.codec, coder) if stored.coding else raw


def remember(recipes: Iterable[Recipe]) -> None:
    """A model and data that were given as objects have no file, and `validate` must still find them."""
    for recipe in recipes:
        _measured_here.pop(recipe.id, None)
        _measured_here[recipe.id] = recipe
    for oldest in list(_measured_here)[:-_RECIPES_REMEMBERED]:
        del _measured_here[oldest]


def measured_here(recipe_id: str | None) -> Recipe | None:
    """The recipe behind a curve that `measure` gave in this process."""
    return _measured_here.get(recipe_id or "")


def run_trials(
    trials: Sequence[Trial], log: Path | None = None, machine: Machine | None = None, *, progress: bool = True
) -> Campaign:
    """With a `log`, a CSV file, each result is stored at once, and those that it holds are not run again."""
    with closing(TrainingProgress() if progress else Watcher()) as watcher:
        return run_campaign(trials, _log(log, trials), machine or Machine(), watcher)


def time_trials(trials: Sequence[Trial], log: Path | None, machine: Machine) -> Timing:
    """How long each trial that the log lacks would take, and on what. Nothing is written."""
    return time_campaign(trials, _log(log, trials), machine)


def _log(path: Path | None, trials: Sequence[Trial]) -> Log:
    return TrialLog(path, trials) if path else MemoryLog()
