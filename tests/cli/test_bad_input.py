from pathlib import Path

import pytest

LINK = "budget_bits: 1e4\nenergy_weight: 1\nlink: {bandwidth_hz: 1e4, noise_w: 1e-6, gain: 1}\n"


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("optimise", "did you mean 'optimize'"),
        ("optimize budget_bits=1", "did you mean 'scenario.budget_bits'"),
        ("optimize +budget_bits=2e7", "did you mean 'scenario.budget_bits'"),
        ("optimize ++tracking.enable=false", "did you mean 'enabled'"),
        ("train +profile.cnn.step=5", "did you mean 'profile.cnn.steps'"),
        ("optimize --methd merged", "did you mean 'method'"),
        ("optimize scenario.energy_weight=0,5", "scenario.energy_weight=0.5"),
        ("optimize -m scenario.budget_bits=10,000,000", "write 1e7"),
        ("optimize scenario.tasks.café.weight=1", "by its index"),
        ("optimize method=(merged", "choose from merged"),
        ("optimize figures=gif", "choose from png, pdf, svg"),
        ("optimize max_gap=2", "max_gap must be below 1"),
        ("run mine.yaml", "scenario_file=mine.yaml or task_file=mine.yaml"),
        ("train tasks=digits,mnist", "tasks=[digits,mnist]"),
        ("optimize methd=merged", "did you mean 'method'"),
        ("optimize method=merge", "choose from merged, stratified"),
        ("optimize scenario=papr", "did you mean 'paper'"),
        ("optimize scenario=mine.yaml", "scenario_file=mine.yaml"),
        ("optimize scenario=paper scenario_file=s.yaml", "only one of"),
        ("optimize scenario_file=absent.yaml", "absent.yaml"),
        ("optimize curves=absent.json", "absent.json"),
        ("optimize scenario.link.gain=-30", "not dB"),
        ("optimize +scenario.bufer_bits=1e6", "buffer_bits"),
        ("optimize +scenario.tasks.0.max_error=1e-9", "digits"),
        ("optimize whole_samples=maybe", "true or false"),
        ("optimize merged", "KEY=VALUE"),
        ("optimize method=merged,stratified", "--multirun"),
        ("train tasks=[mnsit]", "did you mean 'mnist'"),
        ("train tasks=[]", "no task to train"),
        ("train repeats=0", "repeats must be a whole number from 1 up"),
        ("train seed=-1", "seed must be"),
        ("train seed=1e12", "seed must be at most"),
        ("train device=gpu", "choose from auto, cpu, cuda, mps"),
        ("train profile=fast", "choose from"),
        ("train profile.name=../x", "names files"),
        ("train workers=2 scheduler=tcp://127.0.0.1:1", "only one"),
        ("run scenario.budget_bits=-1", "budget_bits"),
        ("fit", "run `curveplan train` first"),
        ("fit measurements=absent.csv", "absent.csv"),
        ("fit form=linear", "choose from power, floor, forecast"),
        ("validate", "run `curveplan optimize` first"),
        ("compare draws=0", "draws must be"),
        ("dashboard", "does not exist"),
    ],
)
def test_it_ends_with_status_2_a_short_remedy_and_no_files(cli, command, message):
    error = cli(*command.split(), status=2).err.splitlines()[-1]
    assert message in error
    assert error.startswith("curveplan: ")
    assert len(error) < 400
    assert not list(Path().rglob("*.*"))


@pytest.mark.parametrize(
    ("task", "message"),
    [
        ("name: digit, bits_per_sample: 8", "did you mean 'digits'"),
        ("name: radar, bits_per_sample: 8", "task 'radar' has no curve"),
        ("name: digits, floor: 0.1", "a floor but no a and b"),
        ("name: digits, a: 1", "tasks[0].b"),
        ("name: digits, stored_samples: many", "stored_samples"),
    ],
)
def test_a_fault_in_a_scenario_names_its_file(cli, task, message):
    bits = "" if "bits" in task else ", bits_per_sample: 8"
    Path("s.yaml").write_text(f"{LINK}tasks: [{{{task}{bits}, deadline_s: 1, weight: 1}}]")
    error = cli("optimize", "scenario_file=s.yaml", status=2).err
    assert "s.yaml" in error
    assert message in error


def test_an_earlier_plan_outlives_a_refused_one(cli):
    cli("optimize", "curves=paper")
    before = Path("outputs/plan.json").read_bytes()
    cli("optimize", "curves=paper", "+scenario.tasks.4.max_error=0.01", status=2)
    assert Path("outputs/plan.json").read_bytes() == before


@pytest.mark.parametrize("out", ["notes.txt", "notes.txt/below"])
def test_out_must_be_a_folder(cli, out):
    Path("notes.txt").write_text("mine")
    assert "notes.txt" in cli("optimize", f"out={out}", status=2).err
    assert Path("notes.txt").read_text() == "mine"


def test_a_message_cannot_steer_the_terminal(cli):
    assert "\x1b" not in cli("fit", "measurements=\x1b[2J[red].csv", status=2).err
