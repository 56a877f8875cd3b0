"""A user's network ends with the weights that a plain PyTorch loop gives it, on the same batches."""

import pytest
import torch
from torch.nn import functional

import bcibench as library
from bcibench.errors import InputError
from bcibench.layout import Layout
from bcibench.models.braindecode_models import Braindecode
from bcibench.preprocessing.crops import Examples
from bcibench.training.loop import TrainingData, train
from bcibench.training.settings import Training
from support import idioms, own_runs

QUICK = (idioms.MaxNorm, idioms.Idle)


@pytest.mark.parametrize(
    "network_class",
    [pytest.param(each, marks=() if each in QUICK else pytest.mark.slow) for each in idioms.IDIOMS],
)
def test_a_run_equals_a_plain_loop(network_class):
    result = own_runs.run(network_class, {"training.weight_decay": 0.1, "training.milestones": [2]})

    plain = own_runs.build_as_in_run(network_class)
    if network_class is idioms.Lazy:
        plain.eval()(torch.zeros(2, 3, 16))
    optimizer = torch.optim.Adam(plain.parameters(), 0.01, weight_decay=0.1)
    schedule = torch.optim.lr_scheduler.MultiStepLR(optimizer, [2])
    for epoch in range(3):
        plain.train()
        for x, y, _ in own_runs.batches_of_epoch(epoch):
            optimizer.zero_grad()
            output = plain(x)
            functional.cross_entropy(output[0] if isinstance(output, tuple) else output, y).backward()
            optimizer.step()
        schedule.step()
    plain.eval()(x)  # a max-norm layer acts once more when it is tested
    torch.testing.assert_close(own_runs.trained_state(result, network_class), plain.state_dict())


@pytest.mark.slow
def test_a_decoder_gives_its_network_and_saves_itself(tmp_path):
    result = own_runs.run(idioms.SeveralOutputs)
    decoder, fired = library.load(result, model=idioms.SeveralOutputs), []
    decoder.network.first.register_forward_hook(lambda *_: fired.append(True))
    expected = decoder.network(torch.from_numpy(own_runs.X))[0].softmax(1).detach().numpy()
    fired.clear()
    assert decoder.predict_proba(own_runs.X, unit="arbitrary") == pytest.approx(expected, abs=1e-6) and fired
    decoder.save(tmp_path / "saved")
    (tmp_path / "saved/notes.txt").write_text("mine")
    with pytest.raises(InputError, match=r"notes\.txt"):
        decoder.save(tmp_path / "saved")
    assert (tmp_path / "saved/notes.txt").read_text() == "mine"
    without_class = library.load(tmp_path / "saved")
    assert without_class.predict_proba(own_runs.X, unit="arbitrary") == pytest.approx(expected, abs=1e-5)
    with pytest.raises(InputError, match="model=ITS_CLASS"):
        _ = without_class.network


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning")
@pytest.mark.parametrize("name", ["EEGMiner", "SSTDPN", "EEGNet"])
def test_what_moves_in_a_plain_loop_moves_in_braindecodes_networks(name):
    layout = Layout(("C3", "Cz", "C4", "Pz"), ("eeg",) * 4, 250, 700)
    start, ours, plain = (
        own_runs.build_as_in_run(lambda: Braindecode(name=name).build(layout, 2).train()) for _ in range(3)
    )
    x, y = torch.randn(8, 4, 700), torch.arange(8) % 2
    train(ours, Training(epochs=3), TrainingData(Examples.whole(x.numpy(), y.numpy())), 0)
    optimizer = torch.optim.Adam(plain.parameters(), 0.01)
    for _ in range(3):
        optimizer.zero_grad()
        functional.cross_entropy(plain(x), y).backward()
        optimizer.step()
    for (key, first), here, there in zip(
        start.named_parameters(), ours.parameters(), plain.parameters(), strict=True
    ):
        if there.grad is not None and there.grad.abs().max() > 1e-5:  # more than rounding errors
            assert (here - first).abs().max() > 0.2 * (there - first).abs().max(), key
