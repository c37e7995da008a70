import copy
import re

import curveplan
import numpy as np
import pytest
import torch
from curveplan.models import CNN, CropAndFlip, NetworkClassifier, PointNet, ResNet, RotateAndJitter, hardware
from curveplan.models.hardware import pick_device, pick_precision
from curveplan.models.training import SCHEDULES, Training
from curveplan.notes import notes_to
from sklearn.base import clone
from sklearn.datasets import load_digits
from torch import nn
from torch._subclasses import FakeTensorMode
from torch.utils._python_dispatch import TorchDispatchMode

needs_gpu = pytest.mark.skipif(pick_device("auto")[0].type == "cpu", reason="needs a GPU")

NETWORKS = {
    "cnn": (CNN, None, (1, 28, 28)),
    "resnet": (lambda num_classes: ResNet(num_classes, depth=8), CropAndFlip(), (3, 32, 32)),
    "pointnet": (PointNet, RotateAndJitter(), (16, 3)),
}


def noise(count, shape):
    return np.random.default_rng(0).normal(size=(count, *shape)).astype(np.float32), np.arange(count) % 2


def weights(model):
    return torch.cat([value.flatten().float() for value in model.network_.state_dict().values()])


def small_cnn(num_classes):
    return CNN(num_classes, image_size=8)


@pytest.fixture(scope="module")
def digits():
    x, y = load_digits(return_X_y=True)
    return (x.reshape(-1, 1, 8, 8) * 15).astype(np.uint8), y


@pytest.mark.parametrize(
    ("name", "optimizer"),
    [
        ("adam", torch.optim.Adam),
        ("adamw", torch.optim.AdamW),
        ("sgd", lambda parameters, **rest: torch.optim.SGD(parameters, momentum=0.9, **rest)),
    ],
)
def test_full_batches_follow_a_plain_pytorch_loop(name, optimizer):
    x, y = noise(12, (5,))
    network = nn.Sequential(nn.Linear(5, 4), nn.Tanh(), nn.Linear(4, 2))
    settings = {
        "steps": 20,
        "learning_rate": 0.05,
        "weight_decay": 0.01,
        "precision": "fp32",
        "device": "cpu",
    }
    model = NetworkClassifier(network, optimizer=name, **settings).fit(x, y)
    plain = copy.deepcopy(network)
    step = optimizer(plain.parameters(), lr=0.05, weight_decay=0.01)
    for _ in range(20):
        step.zero_grad()
        nn.functional.cross_entropy(plain(torch.tensor(x)), torch.tensor(y)).backward()
        step.step()
    torch.testing.assert_close(model.network_.state_dict(), plain.state_dict(), atol=1e-4, rtol=1e-4)


@pytest.mark.parametrize(
    ("device", "precision"), [("cpu", "fp32"), ("cpu", "bf16"), pytest.param("auto", "auto", marks=needs_gpu)]
)
def test_it_learns_the_digits(digits, device, precision):
    x, y = digits
    model = NetworkClassifier(small_cnn, steps=80, batch_size=32, learning_rate=0.003, random_state=0)
    model.set_params(device=device, precision=precision).fit(x[:1000], y[:1000])
    assert model.score(x[1000:], y[1000:]) > 0.8


def test_the_seed_alone_decides_the_weights(digits):
    x, y = digits[0][:50], digits[1][:50]
    model = NetworkClassifier(small_cnn, steps=5, batch_size=8, augment=CropAndFlip(1), device="cpu")
    first, again, other = (weights(clone(model).set_params(random_state=s).fit(x, y)) for s in (1, 1, 2))
    assert torch.equal(first, again)
    assert not torch.equal(first, other)


@pytest.mark.parametrize("device", ["cpu", pytest.param("auto", marks=needs_gpu)])
@pytest.mark.parametrize("name", NETWORKS)
@pytest.mark.parametrize("count", [2, 5])  # 5 would leave a last batch of one
def test_any_size_from_two_trains(name, count, device):
    network, augment, shape = NETWORKS[name]
    x, y = noise(count, shape)
    model = NetworkClassifier(network, epochs=1, batch_size=4, augment=augment, device=device).fit(x, y)
    assert weights(model).isfinite().all()
    assert set(model.predict(x[:1])) <= {0, 1}


def test_every_sample_is_seen_once_an_epoch():
    seen = []

    def watch(batch):
        seen.extend(batch.flatten().tolist())
        return batch

    x = np.arange(7.0)[:, None]
    NetworkClassifier(nn.Linear(1, 2), epochs=3, batch_size=3, augment=watch).fit(x, np.arange(7) % 2)
    assert [sorted(seen[start : start + 7]) for start in (0, 7, 14)] == [list(range(7))] * 3


def test_a_resumed_run_has_the_weights_of_an_undisturbed_one(tmp_path):
    x, y = noise(10, (16, 3))
    model = NetworkClassifier(PointNet, steps=3, batch_size=4, augment=RotateAndJitter(), device="cpu")
    model.set_params(schedule="one_cycle", checkpoint_every_s=0, random_state=3)
    shares = []

    def interrupt(share):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        clone(model).fit(x, y, checkpoint=tmp_path / "c.pt", on_progress=interrupt)
    resumed = clone(model).fit(x, y, checkpoint=tmp_path / "c.pt", on_progress=shares.append)
    assert shares == [2 / 3, 1]
    assert torch.equal(weights(resumed), weights(model.fit(x, y)))


def test_a_damaged_checkpoint_means_starting_over(tmp_path):
    (tmp_path / "c.pt").write_bytes(b"PK\x03\x04 cut short")
    model, (x, y) = NetworkClassifier(nn.Linear(5, 2), steps=3, random_state=0), noise(6, (5,))
    assert torch.equal(
        weights(clone(model).fit(x, y, checkpoint=tmp_path / "c.pt")), weights(model.fit(x, y))
    )


def test_the_schedules_are_those_of_the_models_authors():
    assert [SCHEDULES["step"](share, 0) for share in (0.49, 0.5, 0.75)] == pytest.approx([1, 0.1, 0.01])
    assert [SCHEDULES["decay"](0, seen) for seen in (199_999, 400_000)] == pytest.approx([1, 0.49])


def test_each_crop_is_a_window_of_the_padded_image_or_its_mirror():
    torch.manual_seed(0)
    image = torch.rand(2, 4, 5)
    padded = nn.functional.pad(image, [1] * 4)
    windows = [padded[:, top : top + 4, left : left + 5] for top in range(3) for left in range(3)]
    windows += [window.flip(2) for window in windows]
    crops = CropAndFlip(1)(image.expand(300, -1, -1, -1))
    found = [[torch.equal(crop, window) for window in windows].index(True) for crop in crops]
    assert set(found) == set(range(18))


def test_a_rotation_keeps_heights_and_distances_and_jitter_is_clipped():
    clouds = torch.randn(4, 10, 3, dtype=torch.float64)
    turned = RotateAndJitter(jitter=0)(clouds)
    assert torch.equal(turned[..., 1], clouds[..., 1])
    assert not torch.allclose(turned, clouds)
    torch.testing.assert_close(torch.cdist(turned, turned), torch.cdist(clouds, clouds), atol=1e-5, rtol=0)
    assert (RotateAndJitter(rotate=False, jitter=9)(clouds) - clouds).abs().max() == pytest.approx(0.05)


@pytest.mark.parametrize(
    ("cuda", "mps", "picked"), [(True, True, "cuda"), (False, True, "mps"), (False, False, "cpu")]
)
def test_auto_takes_cuda_then_mps_then_the_cpu(monkeypatch, cuda, mps, picked):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: cuda)
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: mps)
    monkeypatch.setattr(hardware, "_fault", lambda device: None)
    monkeypatch.setattr(hardware, "_driver_lists_a_gpu", lambda: False)
    monkeypatch.setattr("platform.system", lambda: "Linux")
    assert pick_device("auto") == (torch.device(picked), None)
    if not cuda:
        with pytest.raises(ValueError, match="finds no such device"):
            pick_device("cuda")


@pytest.mark.skipif(torch.cuda.is_available(), reason="needs a CUDA that fails")
def test_a_gpu_that_is_listed_but_cannot_compute_is_passed_over_with_the_reason(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: False)
    device, note = pick_device("auto")
    assert device.type == "cpu" and re.fullmatch(r"cuda is not used.*: \w.+", note)
    with pytest.raises(ValueError, match=r"cannot compute on it.*use device=cpu"):
        pick_device("cuda")


@pytest.mark.skipif(pick_device("auto")[0].type != "cpu", reason="needs a PyTorch that finds no GPU")
def test_a_gpu_that_only_the_driver_lists_is_reported_unless_it_was_hidden(monkeypatch):
    monkeypatch.setattr(hardware, "_driver_lists_a_gpu", lambda: True)
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    model, notes = NetworkClassifier(nn.Linear(5, 2), steps=1), []
    monkeypatch.setattr(NetworkClassifier, "estimate_seconds", lambda self, x, y, sizes, _: [0] * len(sizes))
    with notes_to(notes.append):
        curveplan.measure(model, noise(40, (5,)), [4, 8], progress=False)
    assert len([note for note in notes if re.match(r"Warning: cuda is not used.*: \w", note)]) == 1
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    assert pick_device("auto")[1] is None


def test_neither_planning_nor_training_starts_a_numba_thread_pool():
    """Numba's TBB layer can conflict with the OpenMP runtime that PyTorch loads."""
    import numba

    curveplan.solve(curveplan.Scenario.load("paper"))
    for network, _, shape in NETWORKS.values():
        NetworkClassifier(network, steps=1, device="cpu", precision="bf16").fit(*noise(2, shape))
    with pytest.raises(ValueError, match="not initialized"):
        numba.threading_layer()


def test_sgd_has_no_momentum_after_a_first_step_that_the_scaler_skipped():
    network = nn.Linear(50, 2)
    optimizer = torch.optim.SGD(network.parameters(), momentum=0.9, fused=True)
    inputs, labels = torch.full((4, 50), 100.0), torch.tensor([0, 1, 0, 1])
    training = Training(
        network, optimizer, inputs, labels, batch_size=4, prepare=lambda x: x, dtype=torch.float16
    )
    torch.use_deterministic_algorithms(True)  # unwritten memory is then NaN
    try:
        training.step(0.1)
    finally:
        torch.use_deterministic_algorithms(False)
    assert training.scaler.get_scale() < 2**16
    assert not optimizer.state[network.weight]["momentum_buffer"].any()


def test_training_leaves_the_hosts_random_numbers_alone():
    network, before = nn.Linear(5, 2), torch.get_rng_state()
    model = NetworkClassifier(network, steps=2).fit(*noise(6, (5,)))
    assert torch.equal(torch.get_rng_state(), before)
    x = noise(3, (5,))[0]
    expected = model.network_(torch.tensor(x, device=model.device_)).softmax(1).numpy(force=True)
    assert model.predict_proba(x) == pytest.approx(expected, abs=0.02)


def test_half_precision_is_used_only_where_the_hardware_has_it(monkeypatch):
    for generation, precision in ((6, "fp32"), (7, "fp16"), (9, "bf16")):
        monkeypatch.setattr(torch.cuda, "get_device_capability", lambda _, major=generation: (major, 0))
        assert pick_precision("auto", torch.device("cuda")) == precision
    monkeypatch.setattr(torch.cpu, "get_capabilities", lambda: {"avx2": True})
    assert pick_precision("auto", torch.device("cpu")) == "fp32"


def training_on(device, name, dtype):
    build, augment, shape = NETWORKS[name]
    with torch.device(device):
        network = build(num_classes=2)
        inputs, labels = torch.zeros(6, *shape), torch.zeros(6, dtype=torch.long)
    optimizer = torch.optim.Adam(network.parameters(), fused=True)
    return Training(
        network, optimizer, inputs, labels, batch_size=4, prepare=augment or (lambda x: x), dtype=dtype
    )


class HostTraffic(TorchDispatchMode):
    """Notes each operation that would make the host wait for a GPU."""

    def __init__(self):
        super().__init__()
        self.waits = []

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        waits = {torch.Tag.data_dependent_output, torch.Tag.dynamic_output_shape} & set(operation.tags)
        if operation is torch.ops.aten.index.Tensor:  # only a mask makes its shape depend on values
            waits = any(index is not None and index.dtype == torch.bool for index in args[1])
        if waits:
            self.waits.append(str(operation))
        return operation(*args, **(kwargs or {}))


@pytest.mark.parametrize("name", NETWORKS)
def test_a_step_reads_no_value_back(name):
    training = training_on("cpu", name, torch.bfloat16)
    with HostTraffic() as traffic:
        training.step(1e-3)
        training.step(1e-3)  # into a new epoch
        assert traffic.waits == []
        training.check_finite()
        assert traffic.waits


@pytest.mark.parametrize("name", NETWORKS)
def test_on_fake_cuda_tensors_the_forward_pass_stays_on_the_device(name):
    """A fake tensor has no values to read, and refuses to mix with one on the CPU."""
    build, augment, shape = NETWORKS[name]
    with FakeTensorMode(), torch.no_grad():
        with torch.device("cuda"):
            network, batch = build(num_classes=2).train(), torch.zeros(4, *shape)
        output = network(augment(batch) if augment else batch)
    logits = output[0] if name == "pointnet" else output
    assert (logits.device.type, logits.shape) == ("cuda", (4, 2))


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs CUDA")
@pytest.mark.parametrize("name", NETWORKS)
def test_on_cuda_a_step_does_not_synchronize(name):
    training = training_on("cuda", name, torch.float16)
    training.step(1e-3)
    torch.cuda.set_sync_debug_mode("error")
    try:
        training.step(1e-3)
    finally:
        torch.cuda.set_sync_debug_mode("default")
    assert training.loss_sum.isfinite()


class FailsInHalfPrecision(nn.Linear):
    def forward(self, inputs):
        logits = super().forward(inputs)
        return logits if logits.dtype == torch.float32 else logits * torch.nan


def test_half_precision_that_was_not_asked_for_gives_way_to_fp32(monkeypatch):
    monkeypatch.setattr(torch.cpu, "get_capabilities", lambda: {"avx512_bf16": True})
    network = FailsInHalfPrecision(4, 2)

    def fitted(precision):
        model = NetworkClassifier(network, steps=3, device="cpu", precision=precision, random_state=0)
        return model.fit(*noise(20, (4,)))

    model = fitted("auto")
    assert model.precision_ == "fp32" and "diverged in bf16" in model.device_note_
    assert torch.equal(weights(model), weights(fitted("fp32")))
    with pytest.raises(FloatingPointError):
        fitted("bf16")
