"""What every runner offers, and the simplest one."""

import gc
import sys
import traceback
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Protocol, TypeVar

Job = TypeVar("Job")
Result = TypeVar("Result")


def ignore(*_: object) -> None:
    pass


@dataclass(frozen=True)
class Seat:
    """What a job is told by the place where it runs."""

    threads: int | None = None  # its share of the cores
    report: Callable[[float], None] = ignore  # takes the share of the job that is done


@dataclass(frozen=True)
class Failure:
    """An exception as text. The exception itself would keep its frames' tensors alive, and may not pickle."""

    kind: str
    message: str
    bad_value: bool  # a ValueError, as a wrong setting gives
    trace: str

    @classmethod
    def of(cls, error: BaseException) -> "Failure":
        message = " ".join([str(error), *getattr(error, "__notes__", ())])
        trace = "".join(traceback.format_exception(error))
        return cls(type(error).__name__, message, isinstance(error, ValueError), trace)

    def __str__(self) -> str:
        return f"{self.kind}: {self.message}"


Work = Callable[[Job, Seat], Result]
Report = Callable[[Job, float], None]


class Runner(Protocol):
    def map(
        self, work: Work[Job, Result], jobs: Iterable[Job], report: Report[Job] = ignore
    ) -> Iterator[tuple[Job, Result | Failure]]:
        """Start the jobs in the order given, and yield each as it ends, with its result or its failure."""

    def close(self) -> None:
        """Stop whatever still runs."""


@dataclass(frozen=True)
class InProcess:
    threads: int | None = None

    def map(
        self, work: Work[Job, Result], jobs: Iterable[Job], report: Report[Job] = ignore
    ) -> Iterator[tuple[Job, Result | Failure]]:
        for job in jobs:
            yield job, attempt(partial(work, job, Seat(self.threads, partial(report, job))))

    def close(self) -> None:
        pass


def attempt(action: Callable[[], Result]) -> Result | Failure:
    try:
        return action()
    except Exception as error:  # a user's model may raise anything, and must not stop the others
        failure = Failure.of(error)
    gc.collect()  # after running out of memory, the next trial needs all of it back
    if torch := sys.modules.get("torch"):
        torch.cuda.empty_cache()
    return failure
