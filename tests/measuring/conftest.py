import signal
import subprocess
import sys
import time
import uuid
from pathlib import Path

import pytest

# A user's module. While the file `hold` exists, one trial stops midway, and waits to be killed.
MODULE = '''
import os
import time
from pathlib import Path

from sklearn.ensemble import ExtraTreesClassifier

HERE = Path(__file__).parent


def wait_if_held():
    try:
        (HERE / "hold").rename(HERE / f"held-{os.getpid()}")
    except FileNotFoundError:
        return
    time.sleep(120)


class Forest:
    random_state = None

    def fit(self, x, y):
        with (HERE / "fits").open("a") as log:
            print(len(y), file=log)
        if (HERE / f"fail-{len(y)}").exists():
            raise RuntimeError("out of coffee")
        if len(y) == 40:
            wait_if_held()
        self.model = ExtraTreesClassifier(3, random_state=self.random_state).fit(x, y)

    def predict(self, x):
        return self.model.predict(x)


class Noise:
    """An augmentation that counts the steps."""

    steps = 0

    def __call__(self, batch):
        import torch

        self.steps += 1
        with (HERE / "steps").open("a") as log:
            log.write(".")
        if self.steps == 30 and len(list(HERE.glob("outputs/checkpoints/*.pt"))):
            wait_if_held()
        return batch + 0.1 * torch.randn_like(batch)
'''
TASKS = {
    "forest": "model: {_target_: MODULE.Forest}\n  sizes: [20, 40, 80]\n  repeats: 2",
    "network": """model:
    _target_: curveplan.models.NetworkClassifier
    network: {_target_: torch.nn.Linear, _partial_: true, in_features: 64, out_features: 10}
    augment: {_target_: MODULE.Noise}
    steps: 50
    batch_size: 16
    learning_rate: 0.02
    schedule: one_cycle
    standardize: true
  sizes: [100]""",
}


class Project:
    """A user's folder, with their module and a task file for each of two models."""

    def __init__(self, folder):
        self.folder, self.processes = folder, []
        self.module = folder / f"mine_{uuid.uuid4().hex}.py"
        self.module.write_text(MODULE)
        for name, task in TASKS.items():
            text = f"{name}:\n  data: {{_target_: curveplan.data.digits}}\n  {task}\n"
            (folder / f"{name}.yaml").write_text(text.replace("MODULE", self.module.stem))

    def fits(self):
        """The sizes trained since the last call, in order."""
        log = self.folder / "fits"
        sizes = [int(size) for size in log.read_text().split()] if log.exists() else []
        log.unlink(missing_ok=True)
        return sizes

    def start(self, *arguments, module="curveplan"):
        extra = ["tracking.enabled=false"] if module == "curveplan" else []
        command = [sys.executable, "-m", module, *arguments, *extra]
        # Tests that run in a shell's background ignore Ctrl-C, and a child would inherit that.
        inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
        self.processes.append(subprocess.Popen(command, cwd=self.folder, stderr=subprocess.PIPE, text=True))
        signal.signal(signal.SIGINT, inherited)
        return self.processes[-1]

    def hold(self):
        (self.folder / "hold").touch()

    def wait_for(self, pattern):
        for _ in range(2400):
            if found := next(self.folder.glob(pattern), None):
                return found
            time.sleep(0.05)
        raise TimeoutError(pattern)

    def held_pid(self):
        return int(self.wait_for("held-*").name.removeprefix("held-"))


@pytest.fixture
def project(cli):
    project = Project(Path.cwd())
    yield project
    for process in project.processes:
        process.kill()
        process.wait()
        process.stderr.close()
