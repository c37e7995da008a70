"""The convolution by Fourier transform against PyTorch's direct one, in float64."""

import math

import pytest
import torch
from curveplan.models import CNN, ResNet, convolution
from curveplan.models.convolution import Convolution
from curveplan.models.hardware import mixed_precision
from torch import nn
from torch.testing import assert_close

CPU = torch.device("cpu")


def images(*shape):
    return torch.randn(shape).contiguous(memory_format=torch.channels_last)


@pytest.mark.parametrize("bias", [True, False])
@pytest.mark.parametrize(("side", "size"), [(14, 5), (8, 3), (7, 3), (5, 5), (2, 7), (1, 3), (4, 1)])
def test_it_gives_the_direct_values_and_gradients(side, size, bias, monkeypatch):
    monkeypatch.setattr(convolution, "_WORTH_IT", math.inf)
    torch.manual_seed(side)
    ours, theirs = (
        Convolution(3, 4, size, bias=bias),
        nn.Conv2d(3, 4, size, padding="same", bias=bias).double(),
    )
    theirs.load_state_dict(ours.state_dict())
    given, gradient = images(5, 3, side, side).requires_grad_(), images(5, 4, side, side)
    exact = given.detach().double().requires_grad_()
    with mixed_precision(CPU, torch.float32):
        output, expected = ours(given), theirs(exact)
    assert "Convolution" not in output.grad_fn.name()
    found = output, *torch.autograd.grad(output, (given, *ours.parameters()), gradient)
    right = expected, *torch.autograd.grad(expected, (exact, *theirs.parameters()), gradient.double())
    assert_close(found, right, rtol=1e-4, atol=1e-4, check_dtype=False)


@pytest.mark.parametrize(
    ("network", "shape", "half", "layers"),
    [
        (CNN, (50, 1, 28, 28), False, 1),
        (CNN, (50, 1, 28, 28), True, 0),
        (CNN, (1, 1, 28, 28), False, 0),
        (ResNet, (50, 3, 32, 32), False, 9),
        (ResNet, (50, 3, 32, 16), False, 0),
    ],
)
def test_it_is_used_only_where_it_saves_work(network, shape, half, layers, monkeypatch):
    used, transforms = [], convolution._transforms
    monkeypatch.setattr(convolution, "_transforms", lambda *sizes: used.append(sizes) or transforms(*sizes))
    with torch.no_grad(), mixed_precision(CPU, torch.bfloat16 if half else torch.float32):
        network().to(memory_format=torch.channels_last)(images(*shape))
    assert len(used) == layers


@pytest.mark.filterwarnings("ignore:.*torch.jit")
@pytest.mark.parametrize(("network", "shape"), [(CNN, (1, 28, 28)), (ResNet, (3, 32, 32))])
def test_outside_the_trainer_a_network_can_be_traced(network, shape):
    network, others = network().to(memory_format=torch.channels_last).eval(), images(3, *shape)
    assert_close(torch.jit.trace(network, images(50, *shape), check_trace=False)(others), network(others))
