"""The fused layers against PyTorch's own, in float64 on the same values."""

import subprocess
import sys

import pytest
import torch
from curveplan.models.hardware import mixed_precision
from curveplan.models.image_layers import NormReLU, PoolReLU
from torch import nn
from torch.testing import assert_close

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the layers are fused on Linux only")
layouts = pytest.mark.parametrize("layout", [torch.channels_last, torch.contiguous_format])
dtypes = pytest.mark.parametrize("dtype", [torch.bfloat16, torch.float32])
ONE_ROUNDING = {torch.bfloat16: {"rtol": 2**-8, "atol": 1e-5}, torch.float32: {"rtol": 1e-5, "atol": 1e-5}}


@pytest.fixture(autouse=True)
def seeded_and_fused():
    torch.manual_seed(0)
    with mixed_precision(torch.device("cpu"), torch.float32):  # as in the trainer
        yield


def both_precisions(shape, layout, dtype=torch.bfloat16, mean=0.0):
    half = (mean + torch.randn(shape)).to(dtype).contiguous(memory_format=layout)
    return half.requires_grad_(), half.detach().double().requires_grad_()


@layouts
@pytest.mark.parametrize("shape", [(3, 32, 28, 28), (1, 5, 2, 6), (2, 64, 7, 4)])
@dtypes
def test_the_pool_is_exact_ties_included(shape, layout, dtype):
    ours = torch.randint(-3, 3, shape).to(dtype).contiguous(memory_format=layout).requires_grad_()
    theirs = ours.detach().double().requires_grad_()
    output, expected = PoolReLU()(ours), nn.MaxPool2d(2)(theirs.relu())
    assert ("Fused" in output.grad_fn.name()) == (shape[2] % 2 == 0)
    gradients = both_precisions(output.shape, layout, dtype)
    output.backward(gradients[0])
    expected.backward(gradients[1])
    assert torch.equal(output.double(), expected)
    assert torch.equal(ours.grad.double(), theirs.grad)


@layouts
@pytest.mark.parametrize("with_shortcut", [True, False])
@pytest.mark.parametrize("shape", [(5, 16, 32, 32), (2, 32, 3, 2), (7, 64, 1, 1)])
@dtypes
def test_the_norm_is_right_to_one_rounding(shape, with_shortcut, layout, dtype):
    ours, theirs = NormReLU(shape[1]), nn.BatchNorm2d(shape[1]).double()
    for weights in (ours.weight, ours.bias, ours.running_mean):
        nn.init.normal_(weights)
    theirs.load_state_dict(ours.state_dict())
    images, shortcuts = both_precisions(shape, layout, dtype, 2.0), both_precisions(shape, layout, dtype)
    output = ours(images[0], shortcuts[0] if with_shortcut else None)
    expected = (theirs(images[1]) + with_shortcut * shortcuts[1]).relu()
    assert "Fused" in output.grad_fn.name()
    gradients = both_precisions(shape, layout, dtype)
    output.backward(gradients[0])
    expected.backward(gradients[1])
    assert_close(output.double(), expected, **ONE_ROUNDING[dtype])
    for half, exact in (images, shortcuts)[: 1 + with_shortcut]:
        assert_close(half.grad.double(), exact.grad, **ONE_ROUNDING[dtype])
    close = {"rtol": 1e-4, "atol": 1e-4, "check_dtype": False}
    assert_close([ours.weight.grad, ours.bias.grad], [theirs.weight.grad, theirs.bias.grad], **close)
    assert_close(ours.state_dict(), theirs.state_dict(), **close)


@pytest.mark.parametrize("layer", [PoolReLU(), NormReLU(16)])
def test_a_nan_comes_through_so_that_divergence_is_seen(layer):
    images = torch.randn(2, 16, 4, 4).bfloat16()
    images[0, 0, 0, 0] = torch.nan
    assert layer(images)[0, 0, 0, 0].isnan()


def test_the_norm_gives_the_same_bits_on_any_number_of_threads():
    images, _ = both_precisions((9, 16, 8, 8), torch.channels_last)
    usual, results = torch.get_num_threads(), []
    for threads in (2, 1):
        torch.set_num_threads(threads)
        layer = NormReLU(16)
        output = layer(images)
        results.append([output, *torch.autograd.grad(output, (images, layer.weight), images.detach())])
    torch.set_num_threads(usual)
    assert_close(*results, rtol=0, atol=0)


def test_the_first_use_leaves_torchs_thread_count_alone():
    program = (
        "import torch; from curveplan.models.image_layers import PoolReLU; torch.set_num_threads(1);"
        "PoolReLU()(torch.ones(1, 1, 2, 2).bfloat16()); print(torch.get_num_threads())"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "1\n"
