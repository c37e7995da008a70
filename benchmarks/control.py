"""Score the controller on measured traces: python benchmarks/control.py FOLDER

FOLDER holds the judge, online.py, with traces.csv, on which the controller was tuned, and more_traces.csv, on
which it was not. Its history is the same radio's other traces, only those of other places, or none.
"""

import csv
import sys
from importlib import import_module
from pathlib import Path

import curveplan
import numpy as np

HISTORIES = ("other traces", "other places", "none")


def judge_in(folder):
    sys.path.insert(0, str(folder))
    sys.modules.pop("judge", None)
    try:
        return import_module("online")
    finally:
        sys.path.pop(0)
        sys.modules.pop("judge", None)  # other folders have a module of that name too


def score(folder, history="other traces", traces="traces.csv"):
    """{radio or "all": {"energy", "missed", "step_s"}}"""
    judge, path = judge_in(folder), Path(folder, traces)
    with path.open(newline="") as file:
        place_of = {row["trace"]: row["place"] for row in csv.DictReader(file)}
    radios = [
        {gains.tobytes(): place_of[name] for name, gains in own.items()} for own in judge.load(path).values()
    ]

    def start(scenario, others):
        if history == "other places":
            given = {gains.tobytes() for gains in others}
            places = next(own for own in radios if given <= own.keys())
            (here,) = (places[trace] for trace in places.keys() - given)
            others = [gains for gains in others if places[gains.tobytes()] != here]
        link = scenario["link"] | {"gain": float(np.median(np.concatenate(others))) or 1e-12}
        past = [{"until_s": np.arange(1.0, len(gains) + 1), "values": gains} for gains in others]
        scenario = curveplan.Scenario.from_dict(scenario | {"link": link})
        return curveplan.Controller(scenario, None if history == "none" else past, note=lambda _: None).step

    return judge.score(path, start)


def main(folder, traces):
    judge = judge_in(folder)
    rows = {
        f"controller, history: {history}": lambda history=history: score(folder, history, traces)
        for history in HISTORIES
    }
    for name, steady in {"steady rate": True, "at once": False}.items():
        rows[name] = lambda steady=steady: judge.score(Path(folder, traces), judge.plain(steady))
    print(f"{traces:36}   all   lte  wifi  lora    late  ms a step")
    for name, scored in rows.items():
        found = scored()
        energies = " ".join(f"{found[radio]['energy']:5.2f}" for radio in ("all", "lte", "wifi", "lora"))
        print(
            f"{name:36} {energies} {found['all']['missed']:7.2%} {1e3 * found['all']['step_s']:10.2f}",
            flush=True,
        )


if __name__ == "__main__":
    for name in ("traces.csv", "more_traces.csv"):
        main(sys.argv[1], name)
