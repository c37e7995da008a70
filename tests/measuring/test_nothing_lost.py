import errno
import os
import signal
from pathlib import Path

import numpy as np
import pytest
from curveplan.measuring.trial import nested_subset

FOREST, NETWORK = "task_file=forest.yaml", "task_file=network.yaml"


def stored(folder="outputs"):
    return Path(folder, "measurements.csv").read_bytes()


def test_subsets_are_nested_random_and_without_repeats():
    small, large, other = nested_subset(1000, 30, 1), nested_subset(1000, 300, 1), nested_subset(1000, 30, 2)
    assert set(small) < set(large)
    assert len(set(large)) == 300
    assert set(small) != set(other)
    assert np.mean(large) == pytest.approx(500, abs=60)


def test_longest_trials_go_first_and_only_new_ones_are_trained(cli, project):
    cli("train", FOREST)
    assert project.fits() == [80, 80, 40, 40, 20, 20]
    cli("train", FOREST, "repeats=3", "tasks.forest.sizes=[20,40,80,160]")
    assert project.fits() == [160, 160, 160, 80, 40, 20]
    cli("train", FOREST, "repeats=3", "tasks.forest.sizes=[20,40,80,160]", "out=fresh")
    assert stored() == stored("fresh")


@pytest.mark.parametrize(("sent", "status"), [(signal.SIGKILL, -9), (signal.SIGINT, 130)])
def test_an_interrupted_run_ends_as_an_undisturbed_one(cli, rows, project, sent, status):
    project.hold()
    process = project.start("train", FOREST)
    os.kill(project.held_pid(), sent)
    assert "Traceback" not in process.communicate()[1]
    assert process.returncode == status
    assert [row["samples"] for row in rows("outputs/measurements.csv")] == ["80", "80"]
    project.fits()
    cli("train", FOREST)
    assert project.fits() == [40, 40, 20, 20]
    cli("train", FOREST, "out=calm")
    assert stored() == stored("calm")


def test_a_killed_network_goes_on_from_its_checkpoint(cli, project, monkeypatch):
    project.hold()
    project.start("train", NETWORK, "checkpoint_every_s=0", "threads=1")
    os.kill(project.held_pid(), signal.SIGKILL)
    Path("steps").unlink()
    # An estimate takes steps too.
    monkeypatch.delattr("curveplan.models.classifier.NetworkClassifier.estimate_seconds")
    cli("train", NETWORK, "threads=1")
    assert len(Path("steps").read_text()) == 50 - 29
    assert not list(Path("outputs/checkpoints").iterdir())
    cli("train", NETWORK, "threads=1", "out=calm")
    assert stored() == stored("calm")


def test_a_full_disk_leaves_the_file_whole(cli, rows, project, monkeypatch):
    sync, calls = os.fsync, []

    def sync_until_full(descriptor):
        calls.append(descriptor)
        if len(calls) > 3:  # the recipe and two rows
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        sync(descriptor)

    with monkeypatch.context() as full:
        full.setattr(os, "fsync", sync_until_full)
        assert "measurements.csv: No space left on device" in cli("train", FOREST, status=1).err
    assert len(rows("outputs/measurements.csv")) == 2
    assert not list(Path("outputs").glob(".*.tmp"))
    cli("train", FOREST)
    cli("train", FOREST, "out=calm")
    assert stored() == stored("calm")


def test_a_failed_trial_is_reported_not_recorded_and_tried_again(cli, rows, project):
    Path("fail-40").touch()
    said = cli("train", FOREST, status=1).err
    assert "forest, 40 samples, seed 0 failed" in said and "2 trials failed with the error" in said
    assert said.count("out of coffee") == 1
    assert [row["samples"] for row in rows("outputs/measurements.csv")] == ["20", "20", "80", "80"]
    Path("fail-40").unlink()
    project.fits()
    cli("train", FOREST)
    assert project.fits() == [40, 40]


def test_a_diverged_network_is_no_measurement(cli, project):
    wild = "tasks.network.model.learning_rate=1e38", "+tasks.network.model.optimizer=sgd"
    assert "diverged" in cli("train", NETWORK, *wild, status=1).err
    assert not Path("outputs/measurements.csv").exists()


def test_changed_code_never_reuses_mixes_or_destroys_rows(cli, rows, project):
    original = project.module.read_text()
    cli("train", FOREST)
    first = rows("outputs/measurements.csv")
    project.fits()
    project.module.write_text(f"# only a comment\n{original}")
    cli("train", FOREST)
    assert project.fits() == []
    project.module.write_text(original.replace("Classifier(3", "Classifier(4"))
    cli("train", FOREST)
    assert len(project.fits()) == 6
    assert rows("outputs/measurements.csv")[:6] == first
    assert "Left out 6 row(s)" in cli("fit").err
    assert first[0]["recipe"] not in Path("outputs/curves.json").read_text()
    project.module.write_text(original)
    cli("train", FOREST)
    cli("fit")
    assert project.fits() == []
    assert first[0]["recipe"] in Path("outputs/curves.json").read_text()


def test_changed_data_is_another_recipe_and_moved_data_is_not(cli, rows, project):
    own = FOREST, "tasks.forest.data._target_=curveplan.data.npz"
    x, y = np.random.default_rng(0).normal(size=(200, 3)), np.arange(200) % 2
    for name, shift, recipes in (("a.npz", 0, 1), ("b.npz", 0, 1), ("a.npz", 1e-3, 2)):
        np.savez(name, x=x + shift, y=y)
        cli("train", *own, f"+tasks.forest.data.path={name}")
        assert len({row["recipe"] for row in rows("outputs/measurements.csv")}) == recipes


def test_two_runs_share_a_folder(cli, project):
    processes = [project.start("train", FOREST, "repeats=20", f"seed={seed}") for seed in (0, 10)]
    assert [process.wait() for process in processes] == [0, 0]
    cli("train", FOREST, "repeats=30", "out=alone")
    assert stored() == stored("alone")


def test_a_file_of_the_users_own_is_left_alone(cli, project):
    Path("outputs").mkdir()
    Path("outputs/measurements.csv").write_text("Size;Accuracy\n10;0,5\n")
    assert "Move it" in cli("train", FOREST, status=2).err
    assert stored() == b"Size;Accuracy\n10;0,5\n"
