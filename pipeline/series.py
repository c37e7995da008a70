"""`Series`, the training runs of one task, which measuring produces and fitting consumes."""

from dataclasses import dataclass

RAW = "raw"  # the codec of samples that are sent as they are
SAMPLES = "samples"  # the usual unit of a size, and the only one whose sizes are whole numbers


@dataclass(frozen=True)
class Series:
    """One task's training runs under one recipe and codec. A size repeats once for each seed.

    The optional fields are the further columns of `measurements.csv`; a user's file may lack them.
    """

    task: str
    samples: tuple[float, ...]
    errors: tuple[float, ...]  # as fitted: `metrics.Metric.to_error` of the scores
    profile: str | None = None
    recipe: str | None = None  # fingerprint of the model, its settings and the data
    train_size: int | None = None  # samples in the whole training set
    classes: int | None = None
    bits_per_sample: float | None = None
    codec: str = RAW
    metric: str = "error"  # a key of `metrics.METRICS`
    missing_trials: int = 0  # runs that were planned, and have no row
    size_unit: str = SAMPLES  # such as "hours", where the data are not counted

    @property
    def title(self) -> str:
        """How a message names the series."""
        return f"task {self.task[:80]!r}" + ("" if self.codec == RAW else f", codec {self.codec[:80]!r}")
