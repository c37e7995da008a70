"""What `--help` prints."""

from typing import NamedTuple


class Command(NamedTuple):
    summary: str
    settings: tuple[str, ...]
    examples: tuple[str, ...]


_SETTINGS = {
    "tasks": ("tasks=[A,B]", "digits, mnist, fashion_mnist, cifar10, modelnet40"),
    "task_file": ("task_file=FILE", "your own tasks, from one YAML file"),
    "profile": ("profile=NAME", "quick (minutes), cpu (an hour) or paper (for a GPU)"),
    "repeats": ("repeats=N", "how many seeds to train at each size"),
    "seed": ("seed=N", "the first seed"),
    "device": ("device=NAME", "auto, cpu, cuda or mps"),
    "workers": ("workers=N", "train in N processes, with one GPU each"),
    "scheduler": ("scheduler=ADDRESS", "train on a Dask cluster"),
    "estimate": ("estimate=true", "only say how long it would take here"),
    "measurements": ("measurements=FILE", "a table of task, samples and error"),
    "encoding": ("encoding=NAME", "of your file, if it is not recognised: cp1251, ..."),
    "form": ("form=NAME", "power (the paper's), floor or forecast"),
    "scenario": ("scenario=NAME", "paper, paper_buffer, paper_bursty or narrow_link"),
    "scenario_file": ("scenario_file=FILE", "your own scenario, in YAML or JSON"),
    "field": ("scenario.FIELD=VALUE", "change one field of the scenario"),
    "curves": ("curves=SOURCE", "a curves.json, shipped or paper"),
    "method": ("method=NAME", "merged (energy and error at once) or stratified"),
    "whole_samples": ("whole_samples=false", "allow fractions of a sample"),
    "draws": ("draws=N", "how many Rayleigh channels to draw"),
    "plan": ("plan=FILE", "a plan.json, if not the one in DIR"),
    "port": ("port=N", "0 takes any free one"),
    "out": ("out=DIR", "where results are kept; outputs by default"),
    "tracking": ("tracking.enabled=false", "log nothing to MLflow"),
}

COMMANDS = {
    "run": Command(
        "Train, fit and optimize, in turn",
        ("tasks", "task_file", "profile", "device", "form", "scenario", "scenario_file", "method"),
        ("", '"tasks=[digits]" scenario=paper_buffer', "profile=cpu form=forecast out=long"),
    ),
    "train": Command(
        "Measure each task's error on growing subsets: measurements.csv",
        ("tasks", "task_file", "profile", "repeats", "seed", "device", "workers", "scheduler", "estimate"),
        ('"tasks=[digits,mnist]" repeats=3', "profile=paper estimate=true", "task_file=birds.yaml"),
    ),
    "fit": Command(
        "Fit a learning curve to each task's measurements: curves.json",
        ("measurements", "form", "profile", "encoding"),
        ("", "measurements=mine.csv form=forecast"),
    ),
    "optimize": Command(
        "Plan each task's samples and the radio's rates: plan.json",
        ("scenario", "scenario_file", "field", "curves", "form", "method", "whole_samples"),
        (
            "scenario.budget_bits=2e7",
            "scenario_file=link.yaml curves=mine/curves.json",
            "--multirun scenario=paper,paper_buffer,paper_bursty",
        ),
    ),
    "compare": Command(
        "Rerun the paper's comparisons with its baselines: compare/",
        ("scenario", "scenario_file", "field", "curves", "method", "draws", "seed"),
        ("curves=paper", "scenario=narrow_link draws=30"),
    ),
    "validate": Command(
        "Check a plan, and the equal split, by training: validation.csv",
        ("plan", "repeats", "seed", "device", "workers", "scheduler", "estimate"),
        ("", "repeats=10", "plan=other/plan.json estimate=true"),
    ),
    "dashboard": Command("Serve MLflow's UI on 127.0.0.1", ("port",), ("", "out=long port=5001")),
}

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
    keys = (*command.settings, "out", *(() if name == "dashboard" else ("tracking",)))
    settings = "\n".join("  {:<24}{}".format(*_SETTINGS[key]) for key in keys)
    examples = "\n".join(f"  curveplan {name} {example}".rstrip() for example in command.examples)
    return (
        f"{command.summary}\n\nUsage: curveplan {name} [SETTING=VALUE ...]\n\n"
        f"Settings:\n{settings}\n\nExamples:\n{examples}\n\n{_HYDRA}"
    )
