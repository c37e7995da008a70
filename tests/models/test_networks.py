"""Our networks against the textbook's, given the same weights."""

import pytest
import textbook
import torch
from curveplan.models import CNN, PointNet, ResNet
from curveplan.models.pointnet import PointLayer, PooledPointLayer
from torch.testing import assert_close
from torch.utils._python_dispatch import TorchDispatchMode


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


def share_random_weights(ours, theirs):
    """Noise on every weight, so that batch norm's scales take both signs and no T-Net is the identity."""
    with torch.no_grad():
        for mine, other in zip(ours.parameters(), theirs.parameters(), strict=True):
            mine.add_(torch.randn_like(mine) * (1.0 if mine.ndim == 1 else 0.02))
            other.copy_(mine.view_as(other))


def running_statistics(network):
    return [values for name, values in network.named_buffers() if "running" in name]


def assert_same_gradients_and_statistics(ours, theirs):
    for mine, other in zip(ours.parameters(), theirs.parameters(), strict=True):
        assert_close(mine.grad, other.grad.view_as(mine))
    assert_close(running_statistics(ours), running_statistics(theirs))


@pytest.mark.parametrize(
    ("build", "count"),
    [(CNN, 454_922), (ResNet, 464_154), (lambda: ResNet(depth=110), 1_727_962), (PointNet, 3_480_049)],
)
def test_parameter_counts_are_the_published_ones(build, count):
    assert sum(weights.numel() for weights in build().parameters()) == count


def test_a_depth_that_is_not_6n_plus_2_is_refused():
    with pytest.raises(ValueError, match="6n"):
        ResNet(depth=30)


@pytest.mark.parametrize(
    ("build", "peer", "shape"), [(CNN, textbook.cnn, (1, 28, 28)), (ResNet, textbook.resnet32, (3, 32, 32))]
)
def test_image_networks_equal_the_textbook(build, peer, shape):
    ours, theirs, images = build().double(), peer().double(), torch.randn(3, *shape).double()
    share_random_weights(ours, theirs)
    outputs = [network(images) for network in (ours, theirs)]
    for output in outputs:
        output.sin().sum().backward()
    assert_close(*outputs)
    assert_same_gradients_and_statistics(ours, theirs)


@pytest.mark.parametrize("training", [True, False])
@pytest.mark.parametrize("pooled", [True, False])
@pytest.mark.parametrize(("clouds", "points"), [(2, 1), (5, 33), (3, 700)])
def test_point_layers_equal_convolution_norm_relu_and_pool(pooled, training, clouds, points):
    ours = (PooledPointLayer if pooled else PointLayer)(16, 1024).double().train(training)
    theirs = textbook.shared_mlp(16, 1024).double().train(training)
    share_random_weights(ours, theirs)
    features = (3 + torch.randn(clouds, points, 16).double()).requires_grad_()
    copy = features.detach().clone().requires_grad_()
    expected = theirs(copy.mT).mT
    outputs = ours(features), expected.max(1).values if pooled else expected
    for output in outputs:
        output.sin().sum().backward()
    assert_close(*outputs)
    assert_close(features.grad, copy.grad)
    assert_same_gradients_and_statistics(ours, theirs)


def operations_in_a_step(build):
    class Counter(TorchDispatchMode):
        count = 0

        def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
            self.count += not operation.is_view
            return operation(*args, **(kwargs or {}))

    network, clouds = build(), torch.zeros(2, 8, 3)
    with Counter() as counter:
        logits, penalty = network(clouds)
        (logits.sum() + penalty).backward()
    return counter.count


def test_off_the_cpu_pointnet_issues_about_as_many_operations_as_the_textbook(monkeypatch):
    on_cpu = operations_in_a_step(PointNet)
    monkeypatch.setattr(torch.Tensor, "is_cpu", False)
    elsewhere, plain = operations_in_a_step(PointNet), operations_in_a_step(textbook.PointNet)
    assert elsewhere < 1.2 * plain < on_cpu


@pytest.mark.parametrize("is_cpu", [True, False])
def test_pointnet_equals_the_textbook_in_training_and_after(monkeypatch, is_cpu):
    monkeypatch.setattr(torch.Tensor, "is_cpu", is_cpu)  # a GPU's layers, run here
    ours, theirs = PointNet(dropout=0).double(), textbook.PointNet(dropout=0).double()
    share_random_weights(ours, theirs)
    clouds = torch.randn(6, 40, 3).double()
    outputs = [network(clouds) for network in (ours, theirs)]
    for logits, penalty in outputs:
        (logits.sin().sum() + penalty).backward()
    assert outputs[0][1] > 0
    assert_close(*outputs)
    assert_same_gradients_and_statistics(ours, theirs)
    assert_close(ours.eval()(clouds), theirs.eval()(clouds)[0])


@pytest.mark.parametrize("dtype", [torch.bfloat16, torch.float16])
def test_half_precision_stays_close_and_does_not_overflow(dtype):
    layer, features = PooledPointLayer(32, 64), 30 * torch.randn(4, 1024, 32).relu()
    exact = layer(features)
    with torch.autocast("cpu", dtype):
        rounded = layer(features.to(dtype))
    assert_close(rounded, exact, rtol=0.02, atol=0.02)


def test_the_pooled_layer_keeps_no_wide_activations():
    sizes = []
    with torch.autograd.graph.saved_tensors_hooks(lambda t: sizes.append(t.numel()) or t, lambda t: t):
        PooledPointLayer(128, 1024)(torch.randn(4, 512, 128, requires_grad=True))
    assert max(sizes) == 4 * 512 * 128
