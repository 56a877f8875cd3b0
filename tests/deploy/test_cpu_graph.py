import numpy as np
import onnx
import pytest
import torch
from torch import nn

from bcibench.deploy.cpu_graph import optimise_for_cpu
from bcibench.deploy.folding import FoldedDecoder
from bcibench.deploy.graphs import export_graph, list_operators
from bcibench.deploy.runtimes import open_runtime
from bcibench.models.eegnet import EEGNet
from bcibench.preprocessing.pipeline import FittedSteps
from support.signals import layout

NETWORKS = {
    "EEGNet": lambda: EEGNet().build(layout(4, 128), 2).eval().for_export(),
    "two filters per signal": lambda: nn.Conv1d(4, 8, 41, stride=3, padding=20, dilation=2, groups=4),
    "not depthwise": lambda: nn.Conv1d(4, 8, 41, padding=20, groups=2),
    "ELU": nn.ELU,
    "another alpha": lambda: nn.ELU(0.3),
}


def folded(name):
    torch.manual_seed(0)
    return FoldedDecoder(
        nn.Sequential(NETWORKS[name](), nn.Flatten()), FittedSteps((), (), layout(4, 128)), []
    )


@pytest.mark.parametrize("name", NETWORKS)
def test_the_runtime_gives_what_pytorch_gives(name):
    network = folded(name)
    runtime = open_runtime(network, 2, "onnxruntime", 3)
    for size, scale in [(1, 1e-5), (3, 1), (2, 300)]:
        x = scale * torch.randn(size, 4, 128)
        expected = network.module(x).detach()
        np.testing.assert_allclose(runtime(x.numpy()), expected, atol=1e-5 * max(scale, 0.1))


def test_what_is_not_finite_stays_so():
    x = torch.tensor([np.nan, np.inf, -np.inf, 0]).repeat(1, 4, 32)
    runtime = open_runtime(folded("ELU"), 2, "onnxruntime", 1)
    np.testing.assert_allclose(runtime(x.numpy()), nn.functional.elu(x).flatten(1), atol=1e-6)


def test_eegnet_is_rewritten_in_a_copy():
    exported = export_graph(folded("EEGNet"), 11)
    rewritten = optimise_for_cpu(exported)
    onnx.checker.check_model(rewritten, full_check=True)
    before, after = ([node.op_type for node in one.graph.node].count("Conv") for one in (exported, rewritten))
    assert after == before + 1
    assert set(list_operators(exported)) - set(list_operators(rewritten)) == {"Elu"}
