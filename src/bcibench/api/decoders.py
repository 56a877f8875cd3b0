"""Loading a decoder, and all that can be done with one."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from bcibench.api.arguments import (
    Overrides,
    PathLike,
    as_path,
    checked_options,
    config_folders,
    make_call,
    reference_of,
    refuse_file_options,
)
from bcibench.config.composition import composed
from bcibench.config.folders import importable
from bcibench.data.datasets.base import Dataset
from bcibench.data.recording import Recording
from bcibench.decoder.decoder import Decoder
from bcibench.decoder.inputs import checked_recording
from bcibench.errors import InputError
from bcibench.models.from_object import as_model
from bcibench.reports.result import Result
from bcibench.tracking.switch import tracking_if
from bcibench.utils.caller_state import leaves_no_trace
from bcibench.workflows.decoder_lookup import LoadedDecoder, find_decoder

DecoderLike = Decoder | Result | PathLike


@leaves_no_trace
def load(
    source: Result | PathLike,
    fold: int | None = None,
    *,
    model: Any = None,
    preprocessing: Any = (),
    config_dir: PathLike | Sequence[PathLike] | None = None,
) -> Decoder:
    """Load a trained decoder. Nothing is unpickled.

    Parameters
    ----------
    source : Result, path or str
        A run's result or output folder, a fold's folder, an MLflow run id, or "models:/NAME/1".
    fold : int, optional
        Which fold's decoder. By default the final one if the run has that, and else the first fold's.
    model : nn.Module class, scikit-learn estimator or str, optional
        Only for code of your own, which a stored decoder never imports. A network needs it to be
        fine-tuned or exported, and a pipeline with steps of your own needs it to load.
    preprocessing : list of Step classes or objects, optional
        Steps of your own that it was trained with. Their options come from the decoder.
    config_dir : path, optional
        The folder of your own classes, and in which `model` is a name.

    Returns
    -------
    Decoder

    Examples
    --------
    >>> decoder = bcibench.load("my_run")
    >>> decoder.predict_proba(raw)
    """
    return load_with_run_id(source, fold, model, preprocessing, config_dir).decoder


@leaves_no_trace
def predict(
    decoder: DecoderLike,
    input: Any = None,
    *,
    dataset: Any = None,
    overrides: Overrides = (),
    out: PathLike | None = None,
    **options: Any,
) -> Result:
    """Apply a decoder to the trials of a recording or a dataset and score it, as `bcibench predict` does.

    Parameters
    ----------
    decoder : Decoder, or what `load` takes
    input : path, mne.io.Raw or mne.Epochs
    dataset, overrides
        In place of `input`: a whole dataset, as for `run`.
    out : path, optional
        The folder for the files; by default a new one under ./outputs.
    **options
        Those of the command, such as `events`, `fold` or `resample`; and those of `load`.

    Returns
    -------
    Result
        Its predictions have each trial's onset, label and probabilities. For a dataset, its table has a row
        per subject.

    Examples
    --------
    >>> bcibench.predict(decoder, "session2.edf", events={"left": "T1", "right": "T2"}).summary["accuracy"]
    """
    from bcibench.workflows.predict import PredictOptions, predict, predict_dataset

    if isinstance(input, Dataset) and dataset is None:
        input, dataset = None, input
    if dataset is not None:
        call = make_call(
            {"dataset": dataset, "overrides": overrides, "config_dir": options.get("config_dir")}
        )
        with (
            _using(PredictOptions, decoder, {**options, "input": input, "out": out}) as (found, given, _),
            call.session(),
        ):
            return predict_dataset(found, given, call.overrides, call.config_dirs)
    if overrides:
        raise InputError("overrides go with a dataset. Give a recording's options by name.")
    with _using(PredictOptions, decoder, {**options, "input": input, "out": out}) as (found, given, inputs):
        return predict(found, given, *inputs)


@leaves_no_trace
def finetune(
    decoder: DecoderLike,
    input: Any,
    *,
    training: Mapping[str, Any] | None = None,
    out: PathLike | None = None,
    track: bool = True,
    **options: Any,
) -> Result:
    """Adapt a copy of a network's decoder to a new person, as `bcibench finetune` does.

    Parameters
    ----------
    decoder : Decoder, or what `load` takes
    input : path, mne.io.Raw or mne.Epochs, or a list of them in time order
    training : dict, optional
        Changes to the decoder's own training, such as {"epochs": 20, "lr": 0.001}.
    out, **options
        As for `predict`. The command's options include `freeze`, `test` and `subject`.
    track : bool
        False keeps it out of MLflow.

    Returns
    -------
    Result
        With the accuracy before and after, on the last fifth of each class. `load` takes it.

    Examples
    --------
    >>> adapted = bcibench.load(bcibench.finetune(decoder, raw, training={"epochs": 20}, freeze=2))
    """
    from bcibench.workflows.finetune import FinetuneOptions, finetune

    several = list(input) if isinstance(input, list | tuple) else [input]
    arguments = {**options, "input": several, "training": training, "out": out}
    with _using(FinetuneOptions, decoder, arguments, track) as (found, given, inputs):
        return finetune(found, given, inputs)


@leaves_no_trace
def run_live(
    decoder: DecoderLike,
    input: Any = None,
    *,
    stream: str | None = None,
    out: PathLike | None = None,
    track: bool = True,
    **options: Any,
) -> Result:
    """Decode a replayed recording or an LSL stream through a sliding window, as `bcibench live` does.

    It returns at the recording's end, after `duration` seconds, or when it is interrupted.

    Parameters
    ----------
    decoder : Decoder, or what `load` takes
    input : path or mne.io.Raw, optional
        A recording to replay.
    stream : str, optional
        The name of a stream to listen to instead.
    out, **options
        As for `predict`. The command's options include `step`, `speed`, `markers` and `duration`.
    track : bool
        False keeps it out of MLflow.

    Returns
    -------
    Result
        Its predictions have the time, the probabilities and the decision at every step.

    Examples
    --------
    >>> bcibench.run_live(decoder, raw)
    >>> bcibench.run_live(decoder, stream="my_headset", duration=60)
    """
    from bcibench.workflows.live import LiveOptions, live

    arguments = {**options, "input": input, "stream": stream, "out": out}
    with _using(LiveOptions, decoder, arguments, track) as (found, given, inputs):
        return live(found, given, *inputs)


@leaves_no_trace
def export(
    decoder: DecoderLike, *, out: PathLike | None = None, track: bool = True, **options: Any
) -> Result:
    """Write a network's decoder as ONNX, with a bundle for a Jetson, as `bcibench export` does.

    Parameters
    ----------
    decoder : Decoder, or what `load` takes
    out, **options
        As for `predict`. The command's options include `opset`, and `input` for trials to check on.
    track : bool
        False keeps it out of MLflow.

    Returns
    -------
    Result
        `summary["onnx"]` is the graph's path. Its table compares each graph with PyTorch.

    Examples
    --------
    >>> bcibench.export("my_run", out="exported")
    """
    from bcibench.workflows.export import GraphOptions, export

    with _using(GraphOptions, decoder, {**options, "out": out}, track) as (found, given, inputs):
        return export(found, given, *inputs)


@leaves_no_trace
def bench(
    decoder: DecoderLike | None = None,
    *,
    report: PathLike | None = None,
    out: PathLike | None = None,
    track: bool = True,
    **options: Any,
) -> Result:
    """Measure a decoder's latency and precision in each runtime, as `bcibench bench` does.

    Parameters
    ----------
    decoder : Decoder, or what `load` takes
    report : path, optional
        In place of a decoder: the report.json that a board wrote, to be logged.
    out, **options
        As for `predict`. The command's options include `runtimes`, `batch_sizes` and `repeats`.
    track : bool
        False keeps it out of MLflow.

    Returns
    -------
    Result
        Its table has a row per runtime, precision and batch size.

    Examples
    --------
    >>> bcibench.bench("my_run", batch_sizes=[1, 8]).table
    """
    from bcibench.workflows.bench import BenchOptions, bench, bench_report
    from bcibench.workflows.options import CommandOptions

    if (decoder is None) == (report is None):
        raise InputError("Give either a decoder to measure, or report= from a board.")
    if decoder is None:
        with tracking_if(track):
            return bench_report(
                as_path(report, "report"), checked_options(CommandOptions, {**options, "out": out})
            )
    with _using(BenchOptions, decoder, {**options, "out": out}, track) as (found, given, inputs):
        return bench(found, given, *inputs)


def load_with_run_id(source: Any, fold: int | None, model: Any, steps: Any, config_dir: Any) -> LoadedDecoder:
    if isinstance(source, Decoder):
        if fold is not None or model is not None:
            raise InputError("This decoder is loaded already. Give fold= and model= to bcibench.load.")
        return LoadedDecoder(source, None)
    if isinstance(model, str):
        from bcibench.config.building import build_model

        call = make_call({"model": model, "config_dir": config_dir})
        with call.session():
            model = build_model(composed(call.overrides, call.config_dirs)["model"])
    importable(folders := config_folders(config_dir))
    listed = steps if isinstance(steps, list | tuple) else [steps]
    own: list[Any] = [*folders, *(step if isinstance(step, type) else type(step) for step in listed)]
    return find_decoder(reference_of(source), fold, None if model is None else as_model(model), own)


@contextmanager
def _using(
    kind: type[Any], decoder: Any, arguments: dict[str, Any], track: bool = True
) -> Iterator[tuple[LoadedDecoder, Any, list[Recording]]]:
    """Yield the decoder, a command's checked options, and the inputs that came as MNE objects."""
    own = [arguments.pop(name, None) for name in ("model", "preprocessing", "config_dir")]
    given, track = arguments.get("input"), arguments.pop("track", track)
    inputs = given if isinstance(given, list) else [] if given is None else [given]
    in_memory = [each for each in inputs if not isinstance(each, str | os.PathLike)]
    if in_memory:
        if len(in_memory) < len(inputs):
            raise InputError("input mixes files and MNE objects. Give one kind.")
        refuse_file_options(arguments)
        names = [f"{type(each).__name__} {number}" for number, each in enumerate(inputs, 1)]
        arguments["input"] = names if isinstance(given, list) else names[0]
    label = repr(decoder) if isinstance(decoder, Decoder) else reference_of(decoder)
    options = checked_options(kind, {**arguments, "decoder": label})
    found = options.prepare_decoder(load_with_run_id(decoder, options.fold, *own))
    recordings = [
        checked_recording(found.decoder.expected_input, each, options.unit or "V") for each in in_memory
    ]
    with tracking_if(track):
        yield found, options, recordings
