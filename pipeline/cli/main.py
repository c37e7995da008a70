"""The entry point of the `curveplan` command, and its help, which needs no library to be imported."""

import atexit
import gc
import os
import sys
from collections.abc import Sequence
from contextlib import nullcontext
from typing import NamedTuple

from ..errors import suggest
from ..version import __version__

_INTERRUPTED = 130  # as a shell reports Ctrl-C
_TRAINING_COMMANDS = ("train", "run", "validate")
_OBJECTS_PER_COLLECTION = 500_000


class Command(NamedTuple):
    """A command's help, and the settings that it accepts."""

    module: str  # in commands/, with a function of the command's name
    summary: str
    settings: tuple[str, ...]  # the main ones, which --help lists
    examples: tuple[str, ...]
    reads: tuple[str, ...]  # every setting that bears on it, beside `out` and `tracking`
    files: tuple[str, ...] = ()  # the settings that a bare file name may stand for


_TRAINING = ("seed", "repeats", "device", "threads", "workers", "scheduler", "checkpoint_every_s", "estimate")
_TASKS = ("tasks", "task_file", "profile", "codecs")
_READING = ("measurements", "encoding", "columns", "where", "metric", "full_size", "profile")
_SCENARIO = ("scenario", "scenario_file", "encoding", "curves", "form", "codecs", "method", "figures")
_CALIBRATING = ("meter", "radio", "columns", "where", "encoding", "figures")
_SOLVING = ("whole_samples", "max_gap", "time_limit_s")


_SETTINGS = {
    "tasks": ("tasks=[A,B]", "digits, mnist, fashion_mnist, cifar10, modelnet40"),
    "task_file": ("task_file=FILE", "your own tasks, from one YAML file"),
    "profile": ("profile=NAME", "quick (minutes), cpu (an hour) or paper (for a GPU)"),
    "repeats": ("repeats=N", "how many seeds to train at each size"),
    "seed": ("seed=N", "the first seed"),
    "device": ("device=NAME", "auto, cpu, cuda or mps"),
    "workers": ("workers=N", "train in N processes; chosen for you by default"),
    "scheduler": ("scheduler=ADDRESS", "train on a Dask cluster"),
    "estimate": ("estimate=true", "only say how long it would take here"),
    "adaptive": ("adaptive=true", "train only the trials that could change the plan"),
    "trust_code": ("trust_code=true", "import the code that a plan from elsewhere names"),
    "codecs": ("codecs=all", "or [raw,NAME]: how to code samples; raw by default"),
    "columns": ("columns.ROLE=NAME", "say which column holds a quantity"),
    "where": ("where.COLUMN=VALUE", "read only these rows"),
    "metric": ("metric=NAME", "what the score is: error, accuracy, f1, rmse, ..."),
    "full_size": ("full_size=N", "the whole set's size, where sizes are fractions"),
    "target": ("target=SCORE", "the score to reach, in your file's own metric"),
    "confidence": ("confidence=P", "the chance that the answer is enough; 0.8 by default"),
    "max_gap": ("max_gap=SHARE", "the optimality gap to stop at; 1e-3 by default"),
    "time_limit_s": ("time_limit_s=SECONDS", "return the best plan found by then"),
    "baselines": ("+baselines.NAME=FUNC", "add a baseline of your own, as module.function"),
    "step_s": ("step_s=SECONDS", "how often the senders decide"),
    "history": ("history=[FILE,...]", "earlier traces, for the controller to learn from"),
    "fading_db": ("fading_db=DB", "the spread of simulated fading, if there is no trace"),
    "coherence_s": ("coherence_s=SECONDS", "how long a simulated fade lasts"),
    "figures": ("figures=[pdf,svg]", "write the figures in these formats too"),
    "measurements": ("measurements=FILE", "a table of sizes and scores"),
    "encoding": ("encoding=NAME", "your file's, if not detected: cp1251, ..."),
    "form": ("form=NAME", "power (the paper's), floor or forecast"),
    "scenario": ("scenario=NAME", "paper, paper_buffer, paper_bursty, narrow_link, ..."),
    "scenario_file": ("scenario_file=FILE", "your own scenario, in YAML or JSON"),
    "field": ("scenario.FIELD=VALUE", "change one field of the scenario"),
    "curves": ("curves=SOURCE", "a curves.json, shipped or paper"),
    "method": ("method=NAME", "merged (energy and error at once) or stratified"),
    "whole_samples": ("whole_samples=false", "allow fractions of a sample"),
    "draws": ("draws=N", "how many Rayleigh channels to draw"),
    "plan": ("plan=FILE", "a plan.json, if not the one in DIR"),
    "meter": ("meter=FILE", "a power meter's table, with a row for each message"),
    "radio": ("radio=NAME", "the preset to start from"),
    "port": ("port=N", "the port; 0 takes any free one"),
    "out": ("out=DIR", "where results are kept; outputs by default"),
    "tracking": ("tracking.enabled=false", "log nothing to MLflow"),
}

COMMANDS = {
    "run": Command(
        "training",
        "Train, fit and optimize, in turn",
        (
            "tasks",
            "task_file",
            "profile",
            "codecs",
            "adaptive",
            "device",
            "form",
            "scenario",
            "scenario_file",
            "method",
        ),
        ("", '"tasks=[digits]" scenario=paper_buffer', "profile=cpu form=forecast out=long"),
        (*_TRAINING, *_TASKS, *_READING, *_SCENARIO, *_SOLVING, "adaptive"),
        ("scenario_file", "task_file", "measurements"),
    ),
    "train": Command(
        "training",
        "Measure each task's error on growing subsets: measurements.csv",
        (*_TASKS, "adaptive", "repeats", "seed", "device", "workers", "scheduler", "estimate"),
        ('"tasks=[digits,mnist]" repeats=3', "profile=paper estimate=true", "task_file=birds.yaml"),
        (*_TRAINING, *_TASKS, "metric", "adaptive"),
        ("task_file",),
    ),
    "fit": Command(
        "fitting",
        "Fit a learning curve to each task's measurements: curves.json",
        ("measurements", "form", "columns", "where", "metric", "full_size", "profile", "encoding", "figures"),
        ("", "measurements=mine.csv form=forecast", "runs.xlsx columns.score=val_f1 where.model=svm"),
        (*_READING, "form", "figures"),
        ("measurements",),
    ),
    "need": Command(
        "fitting",
        "Say how many samples it takes to reach a score",
        ("target", "confidence", "measurements", "columns", "where", "metric", "full_size", "encoding"),
        ("measurements=mine.csv target=0.95", "mine.csv target=0.95 confidence=0.5"),
        (*_READING, "target", "confidence"),
        ("measurements",),
    ),
    "optimize": Command(
        "planning",
        "Plan each task's samples and the radio's rates: plan.json",
        ("scenario", "scenario_file", "field", "curves", "codecs", "form", "method", *_SOLVING, "figures"),
        (
            "scenario.budget_bits=2e7",
            "codecs=all",
            "scenario_file=link.yaml curves=mine/curves.json",
            "--multirun scenario=paper,paper_buffer,paper_bursty",
        ),
        (*_SCENARIO, *_SOLVING),
        ("scenario_file",),
    ),
    "compare": Command(
        "studies",
        "Rerun the paper's comparisons with its baselines: compare/",
        ("scenario", "scenario_file", "field", "curves", "method", "draws", "seed", "baselines", "figures"),
        ("curves=paper", "scenario=narrow_link draws=30", "+baselines.mine=rules.by_weight figures=pdf"),
        (*_SCENARIO, "draws", "seed", "baselines"),
        ("scenario_file",),
    ),
    "validate": Command(
        "training",
        "Check a plan, and the equal split, by training: validation.csv",
        (
            "plan",
            "repeats",
            "profile",
            "trust_code",
            "task_file",
            "seed",
            "device",
            "workers",
            "scheduler",
            "estimate",
        ),
        ("", "repeats=10", "plan=other/plan.json estimate=true"),
        (*_TRAINING, "plan", "figures", "profile", "trust_code", "task_file"),
        ("plan",),
    ),
    "simulate": Command(
        "studies",
        "Replay the controller and other senders on a channel: simulate/",
        (
            "scenario",
            "scenario_file",
            "field",
            "curves",
            "step_s",
            "history",
            "fading_db",
            "coherence_s",
            "seed",
        ),
        ("", "scenario=narrow_link seed=3", "scenario_file=drive.yaml history=[monday.csv]"),
        (*_SCENARIO, "step_s", "history", "fading_db", "coherence_s", "seed"),
        ("scenario_file",),
    ),
    "calibrate": Command(
        "studies",
        "Fit a radio preset to a power meter's table: radio.yaml",
        _CALIBRATING,
        ("meter=meter.csv radio=nb_iot", "meter.csv radio=lte_m where.device=BC95 columns.energy_j=J"),
        _CALIBRATING,
        ("meter",),
    ),
    "doctor": Command(
        "doctor",
        "Check the installation, the devices and the data sets",
        ("device",),
        ("", "device=cuda"),
        ("device",),
    ),
    "dashboard": Command(
        "dashboard", "Serve MLflow's UI on 127.0.0.1", ("port",), ("", "out=long port=5001"), ("port",)
    ),
}

UNTRACKED = ("dashboard", "doctor")  # the commands that log no run

_HYDRA = """\
Settings are Hydra overrides. --cfg job prints them all, --multirun sweeps
over lists of values, and --config-dir DIR adds your own groups."""


def overview() -> str:
    commands = "\n".join(f"  {name:<11}{command.summary}" for name, command in COMMANDS.items())
    return (
        "Measure learning curves, then plan what a sensor sends, and how fast.\n\n"
        f"Usage: curveplan COMMAND [SETTING=VALUE ...]\n\nCommands:\n{commands}\n\n"
        f"`curveplan COMMAND --help` lists its settings, with examples.\n{_HYDRA}"
    )


def command_help(name: str) -> str:
    command = COMMANDS[name]
    keys = (*command.settings, "out", *(() if name in UNTRACKED else ("tracking",)))
    settings = "\n".join("  {:<24}{}".format(*_SETTINGS[key]) for key in keys)
    examples = "\n".join(f"  curveplan {name} {example}".rstrip() for example in command.examples)
    return (
        f"{command.summary}\n\nUsage: curveplan {name} [SETTING=VALUE ...]\n\n"
        f"Settings:\n{settings}\n\nExamples:\n{examples}\n\n{_HYDRA}"
    )


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status: 2 for bad input, 1 for any other failure."""
    command, *rest = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    if "--version" in (command, *rest):
        print(f"curveplan {__version__}")
        return 0
    if command in ("--help", "-h", "help"):
        print(command_help(rest[0]) if rest and rest[0] in COMMANDS else overview())
        return 0
    if command not in COMMANDS:
        print(f"curveplan: {command!r} is not a command; {suggest(command, COMMANDS)}", file=sys.stderr)
        return 2
    if {"--help", "-h"} & set(rest):
        print(command_help(command))
        return 0
    if arguments is None and command not in _TRAINING_COMMANDS:  # whose garbage is too large to wait
        # This process is ours. Scanning the objects that imports create would take a third of a short run.
        gc.set_threshold(_OBJECTS_PER_COLLECTION)
        atexit.register(gc.freeze)
    try:
        from ..tracking import second_process

        is_tracked = command not in UNTRACKED and "tracking.enabled=false" not in rest
        with second_process() if is_tracked else nullcontext():  # first, since MLflow is the slowest to load
            from .launch import launch

            return launch(command, rest)
    except KeyboardInterrupt:
        resumes = " The same command resumes from here." if command in _TRAINING_COMMANDS else ""
        print(f"\ncurveplan: interrupted.{resumes}", file=sys.stderr)
        return _INTERRUPTED
    except BrokenPipeError:  # the reader closed the pipe, as `head` does
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
