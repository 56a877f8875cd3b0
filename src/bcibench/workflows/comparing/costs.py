"""Finding what a method costs: its parameters, multiply-adds, training time, and latency for one window.

The parameters and the training time are in each run's result.json. The other two are measured here, on the
first fold's decoder. A *window* is one input of the model: a whole trial, or one crop of it. Latency is the
time of the preprocessing steps that work on cut trials and of the model, on one thread. The filters are left
out, since they run on the continuous signal as it arrives.

Whatever cannot be found stays None, and never makes a comparison fail. PyTorch is imported only if
there is a network among the methods.
"""

import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from safetensors import numpy as safetensors
from threadpoolctl import threadpool_limits

from bcibench import models
from bcibench.decoder.manifest import (
    MANIFEST_FILE,
    MODEL_TENSOR_PREFIX,
    TENSORS_FILE,
    format_step_tensor_prefix,
)
from bcibench.errors import InputError
from bcibench.layout import Layout
from bcibench.metrics.benchmark import BenchmarkCell, Cost
from bcibench.models.base import Model
from bcibench.preprocessing.crops import Examples
from bcibench.preprocessing.pipeline import FittedSteps
from bcibench.preprocessing.steps import State, TrialStep
from bcibench.utils.digests import digest_file
from bcibench.utils.files import read_json
from bcibench.utils.user_code import find_user_class
from bcibench.workflows.decoder_lookup import download_decoder
from bcibench.workflows.stored_runs import StoredRun

UserCode = Sequence[Path | type]
"""The folders of --config-dir, and the classes that the user passed. No other code is imported."""

_WARM_UP_CALLS = 3
# A window is timed until either limit is reached, but at least `_FEWEST_TIMED_CALLS` times.
_MOST_TIMED_CALLS = 51
_TIMING_SECONDS = 0.2
_FEWEST_TIMED_CALLS = 5
# The thread's own CPU time leaves out the turns of other programs, but on Windows that clock is too coarse.
_read_clock = time.perf_counter if sys.platform == "win32" else time.thread_time
_NOISE_VOLTS = 1e-5  # the size of the window that is timed


def add_cost(
    cell: BenchmarkCell, run: StoredRun, user_code: UserCode, may_import_torch: bool
) -> tuple[BenchmarkCell, str]:
    """Copy a cell with its cost filled in. `run` is the first of its runs.

    Loading a scikit-learn estimator imports PyTorch, by way of the library skops. That takes seconds, and
    is done only if `may_import_torch`, as when a network is compared too.

    Also returns why its decoder could not be measured, or "" if it could.
    """
    folds = [fold for each in cell.runs for fold in each.summary.get("folds", ())]
    if not folds:  # the output of `bcibench predict`
        return cell, ""
    parameters = _take_median(folds, "n_parameters")
    cost = Cost(
        parameters=round(parameters) if parameters else None,  # 0 is what a model of trees reports
        train_seconds=_take_median(folds, "train_seconds"),
    )
    cell = replace(cell, cost=cost)
    if cell.summary["config"]["model"]["kind"] == "Estimator" and not may_import_torch:
        return cell, ""
    try:
        with (
            tempfile.TemporaryDirectory() as download_folder,
            threadpool_limits(1),
            warnings.catch_warnings(),
        ):
            warnings.simplefilter("ignore")  # the input is only noise
            folder = Path(run.reference) / f"fold-{folds[0]['fold']}" / "decoder"
            if not Path(run.reference).is_dir():
                folder = download_decoder(run.reference, folds[0]["fold"], Path(download_folder))
            if not (folder / MANIFEST_FILE).is_file():
                return cell, "the first fold's decoder is not in the run's folder. Give the run's id."
            if cell.is_network:
                return _measure_network(cell, folder, user_code), ""
            return replace(cell, cost=replace(cost, latency_seconds=_time_classical(folder, user_code))), ""
    except InputError as error:
        return cell, str(error)
    except Exception as error:  # a user's class may raise anything, and the scores do not depend on it
        return cell, f"its decoder could not be run ({type(error).__name__}: {error})."


def _take_median(folds: Sequence[Any], key: str) -> float | None:
    values = [fold[key] for fold in folds if fold.get(key) is not None]
    return float(np.median(values)) if values else None


def _measure_network(cell: BenchmarkCell, folder: Path, user_code: UserCode) -> BenchmarkCell:
    """Count a network's multiply-adds, and time it in PyTorch. An ensemble counts with all its members."""
    import torch

    from bcibench.decoder.loading import load_decoder
    from bcibench.decoder.predictors import NetworkPredictor
    from bcibench.models.counting import count_multiply_adds
    from bcibench.training.own_module import has_own_steps

    own_model = _find_own_model(cell, user_code)
    decoder = load_decoder(folder, own_model, user_code)
    predictor = decoder.predictor
    if not isinstance(predictor, NetworkPredictor):  # the time of a stored graph would not be comparable
        raise InputError("the library that defines its network is not installed.")

    per_member = count_multiply_adds(predictor.model, decoder.fitted.output, len(decoder.classes))
    n_threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        latency = _time_window(
            decoder.fitted, lambda x: predictor.probabilities(Examples.whole(x, np.zeros(1, int)))
        )
    finally:
        torch.set_num_threads(n_threads)
    cost = replace(cell.cost, multiply_adds=per_member * len(predictor.members), latency_seconds=latency)
    return replace(cell, cost=cost, trains_itself=has_own_steps(type(predictor.members[0])))


def _find_own_model(cell: BenchmarkCell, user_code: UserCode) -> Any:
    """Find the model of a network that is the user's own, in their code. It is None for any other network."""
    from bcibench.models.custom import CustomNetwork

    options = dict(cell.summary["config"]["model"])
    kind = options.pop("kind")
    if kind != "CustomNetwork" and kind in Model.kinds():
        return None
    name = options["name"] if kind == "CustomNetwork" else kind.removeprefix("own ")
    own_class = find_user_class(name, user_code)
    if own_class is None:
        raise InputError(
            f"its class {name} is your own. Add --config-dir with its folder; in Python, pass config_dir= or "
            f"model={name}."
        )
    stored_digest = cell.summary.get("environment", {}).get("own_code", {}).get(own_class.__module__)
    file = getattr(sys.modules.get(own_class.__module__), "__file__", None)
    if stored_digest and file and digest_file(Path(file)) != stored_digest:
        raise InputError(f"{Path(file).name} has been edited since it was trained. Run it again.")
    if kind == "CustomNetwork":
        return CustomNetwork(module=own_class)
    return own_class.checked(options, kind)  # type: ignore[attr-defined]


def _time_classical(folder: Path, user_code: UserCode) -> float:
    """Time a classical model. It is put together here, because a whole Decoder would import PyTorch."""
    manifest = read_json(folder / MANIFEST_FILE)
    tensors = safetensors.load_file(folder / TENSORS_FILE)
    steps = tuple(_rebuild_part(step, TrialStep.kinds(), user_code) for step in manifest["trial_steps"])
    states = tuple(_select_state(tensors, format_step_tensor_prefix(index)) for index in range(len(steps)))
    fitted = FittedSteps(steps, states, Layout.from_json(manifest["crop_layout"]))

    description = manifest["predictor"]["model"]
    kind = description["kind"]
    state = _select_state(tensors, MODEL_TENSOR_PREFIX)
    if kind == "Estimator":
        folders = [entry for entry in user_code if isinstance(entry, Path)]
        model, state = models.Estimator.load_fitted(state, None, folders)
    else:
        # Only the one class is looked up, since `Model.kinds` would import all the networks.
        model = _rebuild_part(
            description, {kind: getattr(models, kind)} if kind in models.__all__ else {}, user_code
        )
    layout = fitted.output
    return _time_window(fitted, lambda x: model.probabilities(x, state, layout))


def _rebuild_part(description: dict[str, Any], built_in: dict[str, Any], user_code: UserCode) -> Any:
    """Make a step or a model from its stored options. Its class is `built_in`, or the user's."""
    options = dict(description)
    kind = options.pop("kind")
    part_class: Any = built_in.get(kind) or find_user_class(kind.removeprefix("own "), user_code)
    if part_class is None:
        raise InputError(f"its class {kind} is your own. Add --config-dir with its folder.")
    return part_class.checked(part_class.earlier_defaults | options, kind)


def _select_state(tensors: State, prefix: str) -> State:
    return {name.removeprefix(prefix): array for name, array in tensors.items() if name.startswith(prefix)}


def _time_window(fitted: FittedSteps, predict: Callable[[np.ndarray], object]) -> float:
    """Find the median seconds that one window of noise takes through the trial steps and `predict`."""
    shape = (1, fitted.layout.n_channels, fitted.layout.n_samples)
    window = np.random.default_rng(0).normal(0, _NOISE_VOLTS, shape).astype(np.float32)
    seconds: list[float] = []
    while len(seconds) < _WARM_UP_CALLS + _MOST_TIMED_CALLS:
        started = _read_clock()
        predict(fitted.apply(window))
        seconds.append(_read_clock() - started)
        timed = seconds[_WARM_UP_CALLS:]
        if len(timed) >= _FEWEST_TIMED_CALLS and sum(timed) > _TIMING_SECONDS:
            break
    return float(np.median(timed))
