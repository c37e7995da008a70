"""How the readers' time and memory grow up to their limits, and how soon they refuse past them.

    python benchmarks/readers.py

Each file is read in a new process. Time is CPU time, and memory is the rise of the process's peak,
as Linux reports it.
"""

import json
import random
import subprocess
import sys
import tempfile
import time
from datetime import datetime, timedelta
from pathlib import Path

from curveplan import InputError
from curveplan.io.documents import MAX_VALUES
from curveplan.io.files import MAX_FILE_BYTES
from curveplan.io.measurements.reader import read_measurements
from curveplan.io.measurements.sources import LIMITS
from curveplan.io.scenario_file import read_scenario
from curveplan.io.trace_file import read_trace

HEADER = "task,samples,error,seed\n"
MOST_ROWS = LIMITS.lines - 1
DAY_AT_10_HZ = 864_000
MOST_TASKS = MAX_VALUES // 10


def plain_csv(rows):
    return HEADER + "".join(f"t{k % 50},{k + 1},{1 / (k + 2):.12f},0\n" for k in range(rows))


def awkward_csv(rows):
    """Every cell is new, and needs the slow path: a code page, grouped digits and percent signs."""
    lines = (f"café {k};{k + 1000:_};{100 / (k + 2):.10f} %\n" for k in range(rows))
    text = "Task;Samples;Accuracy\n" + "".join(lines)
    return text.replace(".", ",").replace("_", "\xa0").encode("cp1252")


def trace(rows):
    """Ten readings a second, with dates."""
    rng, start = random.Random(0), datetime(2024, 5, 31, 12)
    times = ((start + timedelta(seconds=k / 10)).isoformat(" ", "milliseconds") for k in range(rows))
    return "time,cell,rssi,snr\n" + "".join(f"{at},7,{rng.gauss(-90, 8):.1f},12\n" for at in times)


def tasks(count):
    for k in range(count):
        yield {
            "name": f"t{k}",
            "deadline_s": k + 1,
            "bits_per_sample": 324,
            "weight": 1,
            "a": 8.58,
            "b": 0.86,
        }


def scenario_json(count):
    return json.dumps({"tasks": list(tasks(count))}, indent=1)


def scenario_yaml(count):
    entries = ("\n  ".join(f"{key}: {value}" for key, value in task.items()) for task in tasks(count))
    return "tasks:\n" + "".join(f"- {entry}\n" for entry in entries)


def alias_bomb():
    return "a0: &a0 [1]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}1]\n" for n in range(15))


GROWING = (
    ("Plain CSV, rows", "m.csv", plain_csv, MOST_ROWS),
    ("Awkward CSV, rows", "m.csv", awkward_csv, 100_000),
    ("Trace, rows", "t.log", trace, DAY_AT_10_HZ),
    ("JSON, tasks", "s.json", scenario_json, MOST_TASKS),
    ("YAML, tasks", "s.yaml", scenario_yaml, MOST_TASKS),
)
PAST_A_LIMIT = (
    ("Too many bytes", "m.csv", lambda: b"x" * (2 * MAX_FILE_BYTES)),
    ("Too many lines", "m.csv", lambda: HEADER + "t,1,0.5,0\n" * LIMITS.lines),
    ("One endless line", "m.csv", lambda: "," * MAX_FILE_BYTES),
    ("Too many columns", "m.csv", lambda: "samples,error" + ",x" * 40_000 + "\n1,0.5" * 500_000),
    ("Too many values, JSON", "s.json", lambda: json.dumps({"x": [1] * MAX_VALUES})),
    ("Too many values, YAML", "s.yaml", lambda: "x:\n" + "- 1\n" * MAX_VALUES),
    ("Too deep, JSON", "s.json", lambda: "[" * 1_000_000),
    ("Too deep, YAML", "s.yaml", lambda: "x: " + "[" * 1_000_000),
    ("Aliases for 9^15 values", "s.yaml", alias_bomb),
)


def peak_bytes():
    """Unlike `getrusage`, this does not start from the parent's peak."""
    return 1024 * int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0])


def read_here(path):
    before, start, refused = peak_bytes(), time.process_time(), False
    try:
        if path.endswith(".log"):
            read_trace({"file": path, "time": "time", "level": "rssi", "sent_dbm": 15}, Path())
        else:
            (read_measurements if path.endswith(".csv") else read_scenario)(path)
    except InputError:
        refused = True
    print(json.dumps([time.process_time() - start, peak_bytes() - before, refused]))


def measure(name, content, *, expect_refusal):
    """The file's megabytes, the seconds to read it, and the megabytes that took."""
    with tempfile.TemporaryDirectory() as folder:
        size = Path(folder, name).write_bytes(content.encode() if isinstance(content, str) else content)
        output = subprocess.check_output([sys.executable, __file__, str(Path(folder, name))])
    seconds, memory, refused = json.loads(output)
    if refused != expect_refusal:
        sys.exit(f"{name} was {'refused' if refused else 'read'}, which it should not be")
    return size / 1e6, seconds, memory / 1e6


def main():
    print("| File | Count | Size (MB) | Time (s) | Memory (MB) | µs each | Bytes each |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    for title, name, make, most in GROWING:
        for count in (round(most / 100), round(most / 10), most):
            size, seconds, memory = measure(name, make(count), expect_refusal=False)
            each = f"{1e6 * seconds / count:.1f} | {1e6 * memory / count:.0f}"
            print(f"| {title} | {count:,} | {size:.1f} | {seconds:.2f} | {memory:.0f} | {each} |", flush=True)
    print("\n| Refused | Size (MB) | Time (s) | Memory (MB) |\n|---|--:|--:|--:|")
    for title, name, make in PAST_A_LIMIT:
        size, seconds, memory = measure(name, make(), expect_refusal=True)
        print(f"| {title} | {size:.1f} | {seconds:.3f} | {memory:.0f} |", flush=True)


if __name__ == "__main__":
    read_here(sys.argv[1]) if sys.argv[1:] else main()
