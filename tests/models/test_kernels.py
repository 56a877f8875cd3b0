"""Each compiled or spectral layer against PyTorch's own, over many shapes."""

import copy
import functools

import numba
import pytest
import torch
from hypothesis import example, given
from hypothesis import strategies as st
from torch.nn import functional
from torch.testing import assert_close

from bcibench.models.fast import spectral
from bcibench.models.fast.kernels import filtering, jit, maxima, pooling
from bcibench.models.fast.numpy_steps import run_numpy_step
from bcibench.models.layers import make_same_padding

few = st.integers(1, 4)


def random(*shapes):
    generator = torch.Generator().manual_seed(0)
    return [torch.randn(shape, generator=generator).double().requires_grad_() for shape in shapes]


def assert_same(ours, plain, tensors):
    results = ours(*tensors), plain(*tensors)
    assert_close(*([y, *torch.autograd.grad(y.sin().sum(), tensors)] for y in results), rtol=1e-8, atol=1e-9)


@given(few, few, st.integers(1, 70), st.integers(1, 40))
@example(2, 3, 50, 200)  # long enough for the FFT
@example(2, 3, 131, 80)  # with taps 16 apart
@example(2, 3, 20, 49)
def test_depthwise(batch, maps, length, taps):
    assert_same(
        functools.partial(run_numpy_step, filtering.filter_depthwise),
        lambda x, w: functional.conv1d(make_same_padding(1, taps)(x), w[:, None], groups=maps),
        random((batch, maps, length), (maps, taps)),
    )


@pytest.mark.parametrize("size", [1, 4, 15])
@given(batch=few, maps=few, spare=st.integers(1, 40), elu=st.booleans())
def test_norm_and_pool(size, batch, maps, spare, elu):
    ours = torch.nn.BatchNorm1d(maps).double()
    plain = copy.deepcopy(ours)

    def layers(x, offset, weight, bias):
        y = torch.func.functional_call(plain, {"weight": weight, "bias": bias}, x + offset[:, None])
        return functional.avg_pool1d(functional.elu(y) if elu else y * y, size)

    step = functools.partial(pooling.normalise_and_pool, norm=ours, size=size, elu=elu)
    tensors = random((batch, maps, size + spare), maps, maps, maps)
    assert_same(functools.partial(run_numpy_step, step), layers, tensors)
    assert_close(ours.state_dict(), plain.state_dict())


def test_an_offset_far_above_the_signal_does_not_spoil_the_variance_in_single_precision():
    x, norm = 1e4 + random((8, 2, 500))[0].detach().float(), torch.nn.BatchNorm1d(2, momentum=1)
    step = functools.partial(pooling.normalise_and_pool, norm=norm, size=1, elu=True)
    run_numpy_step(step, x, norm.bias, norm.weight, norm.bias)
    assert_close(norm.running_var.double(), x.double().var(dim=(0, 2)), rtol=1e-3, atol=0)


@given(few, few, few, st.integers(1, 30))
def test_max_pool_with_ties(size, stride, dilation, spare):
    step = functools.partial(maxima.max_pool, size=size, stride=stride, dilation=dilation)
    x = random((2, 3, (size - 1) * dilation + spare))[0].detach().round().requires_grad_()
    assert_same(
        functools.partial(run_numpy_step, step),
        lambda x: functional.max_pool1d(x, size, stride, 0, dilation),
        [x],
    )


@given(few, few, few, st.integers(1, 30), st.integers(1, 9), st.integers(1, 90))
@example(5, 2, 2, 3, 1, 60_000)  # more than is taken at once
def test_convolve(batch, inputs, outputs, taps, dilation, kept):
    assert_same(
        lambda x, w: spectral.convolve(x, w, dilation),
        lambda x, w: functional.conv1d(x, w, dilation=dilation),
        random((batch, inputs, (taps - 1) * dilation + kept), (outputs, inputs, taps)),
    )


@given(few, few, few, *[st.integers(1, 12)] * 4)
def test_convolve_images(batch, inputs, outputs, height, width, tall, wide):
    assert_same(
        spectral.convolve_images,
        lambda x, w: functional.conv2d(make_same_padding(tall, wide)(x), w),
        random((batch, inputs, height, width), (outputs, inputs, tall, wide)),
    )


def twice(value: int):
    return 2 * value


def test_loops_compile_where_nothing_can_be_written(monkeypatch):
    monkeypatch.setattr(numba.core.caching.CacheImpl, "_locator_classes", [])
    assert jit.compile_loop(twice)(4) == 8


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_cache_of_compiled_code_is_rebuilt(suffix, tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    jit.compile_loop(twice)
    (damaged,) = tmp_path.rglob(f"*.{suffix}")
    damaged.write_bytes(damaged.read_bytes()[:40])
    assert jit.compile_loop(twice)(4) == 8
    assert jit.compile_loop(twice).stats.cache_hits
