"""The summary of a sweep: one table and one CSV file of its runs, and a plot where a number was swept."""

import pickle
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path

from ..io.files import write_csv
from ..tracking import RunRecord, main_metrics
from . import terminal
from .job import Incomplete


@dataclass(frozen=True)
class JobResult:
    """What one job did. All but the status is for a sweep's summary."""

    status: int
    swept: Mapping[str, str] = field(default_factory=dict)  # its value of each swept setting
    records: Sequence[RunRecord] = ()
    folder: Path = Path()  # the whole sweep's
    figures: Sequence[str] = ()


def save_result(result: JobResult, results_folder: Path, number: int) -> None:
    """A launcher may run each job in a process of its own, and Hydra passes no results back."""
    if results_folder.is_dir():
        (results_folder / f"{number:09}").write_bytes(pickle.dumps(result))
    elif result.status:  # from another machine, only an exception reaches the driver
        raise Incomplete(f"job {number + 1} failed; its log says why")


def load_results(results_folder: Path) -> list[JobResult]:
    return [pickle.loads(file.read_bytes()) for file in sorted(results_folder.iterdir())]


def summarise(command: str, results: Sequence[JobResult]) -> None:
    done = [result for result in results if result.records]
    if not done:
        return
    from ..reporting.sweep import SweepRun, plot_sweep, sweep_report, swept_number

    runs = []
    for result in results:
        # Of a job's stages the last says most. It may hold several runs, as one for each scheme.
        last = [record for record in result.records if record.stage == result.records[-1].stage]
        settings = [{**result.swept, **_differing_params(record, last)} for record in last] or [
            {**result.swept}
        ]
        metrics = [record.metrics for record in last] or [{}]
        runs += [SweepRun(*run, failed=result.status > 0) for run in zip(settings, metrics, strict=True)]
    keys = list(dict.fromkeys(key for run in runs for key in run.settings))
    names = list(dict.fromkeys(name for run in runs for name in run.metrics))
    files = [done[0].folder / f"{command}.csv"]
    rows = (
        [*map(run.settings.get, keys), "failed" if run.failed else "done", *map(run.metrics.get, names)]
        for run in runs
    )
    write_csv(files[0], [*keys, "status", *names], rows)
    for kind in ("png", "pdf", "svg"):  # or an earlier sweep's plot would pass for this one's
        files[0].with_suffix(f".{kind}").unlink(missing_ok=True)
    if (across := swept_number(runs)) and find_spec("matplotlib"):
        for kind in done[0].figures:
            files.append(files[0].with_suffix(f".{kind}"))
            plot_sweep(files[-1], runs, across, main_metrics(names))
    terminal.show(sweep_report(runs, keys, main_metrics(names)))
    terminal.show_files(*files)


def _differing_params(record: RunRecord, among: Sequence[RunRecord]) -> dict[str, str]:
    words = {key: value for key, value in record.params.items() if isinstance(value, str)}
    return {key: value for key, value in words.items() if any(run.params.get(key) != value for run in among)}
