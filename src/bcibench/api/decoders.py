"""Loading a trained decoder and using it: `bcibench.load`, `predict`, `finetune` and `run_live`.

A decoder is a trained model together with its preprocessing, its channels and its window. The functions
here check their Python arguments, and leave the work to the same functions in `bcibench.workflows` as the
command line. They import the workflows only when they are called, since that takes seconds. Here a "run" is
one execution of `bcibench.run`, which trains a decoder for each cross-validation fold.

`prepare_command` checks the options and loads the decoder. `restores_caller_state` puts back global state,
such as the random generators, after a call.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from bcibench.api.arguments import Overrides, PathLike
from bcibench.api.decoder_arguments import DecoderLike, load_with_run_id, prepare_command
from bcibench.api.translation import translate_call
from bcibench.data.datasets.base import Dataset
from bcibench.decoder.decoder import Decoder
from bcibench.errors import InputError
from bcibench.reports.result import Result
from bcibench.utils.caller_state import restores_caller_state


@restores_caller_state
def load(
    source: Result | PathLike,
    fold: int | None = None,
    *,
    model: Any = None,
    preprocessing: Any = (),
    config_dir: PathLike | Sequence[PathLike] | None = None,
) -> Decoder:
    """Load a trained decoder: a model together with its preprocessing.

    Loading unpickles nothing, and imports none of a user's code just because the stored files name it. So if
    the decoder was trained with classes of your own, pass them again, as `model`, `preprocessing` or
    `config_dir`.

    Parameters
    ----------
    source : Result, path or str
        A run's Result or output folder, the folder of one fold, an MLflow run id, or the address of a
        registered MLflow model, such as "models:/NAME/1".
    fold : int, optional
        The fold whose decoder to load, counted from 0. By default it is the decoder that `final=True`
        trained on all trials, or the first finished fold's if the run has none.
    model : nn.Module class, scikit-learn estimator or str, optional
        Your own model, if the decoder was trained with one. A network of your own is normally saved with an
        ONNX copy, which is enough to predict, and needs this only for `finetune`, `export` and `bench`.
        Without that copy it needs this or `config_dir` to load at all, and so does a scikit-learn pipeline
        with steps of your own.
    preprocessing : list of Step classes or objects, optional
        The preprocessing steps of your own that the decoder was trained with. Only their classes are
        used: their options are read from the decoder.
    config_dir : path, or a list of paths, optional
        The folder that holds your own classes. If `model` is a name, its YAML file is looked up there.

    Returns
    -------
    Decoder
        Its methods `predict` and `predict_proba` classify new trials.

    Examples
    --------
    >>> decoder = bcibench.load("results/my_run")
    >>> decoder.predict_proba(raw)
    """
    return load_with_run_id(source, fold, model, preprocessing, config_dir).decoder


@restores_caller_state
def predict(
    decoder: DecoderLike,
    input: Any = None,
    *,
    dataset: Any = None,
    overrides: Overrides = (),
    out: PathLike | None = None,
    **options: Any,
) -> Result:
    """Classify each trial of a recording or a dataset and score the result, as `bcibench predict` does.

    Parameters
    ----------
    decoder : Decoder, Result, path or str
        A trained decoder, or anything that `load` takes.
    input : path, mne.io.Raw or mne.Epochs, optional
        The recording whose trials to classify.
    dataset : str or Dataset, optional
        A whole dataset to classify instead of `input`, given as for `run`.
    overrides : list of str, or dict
        Options of that dataset, such as ["dataset.subjects=[1,2]"].
    out : path, optional
        The folder for the result's files; by default a new one under ./outputs.
    **options
        Any other option that `bcibench predict --help` lists, such as `events`, `fold` or `resample`; and
        `model`, `preprocessing` and `config_dir`, as for `load`.

    Returns
    -------
    Result
        Its `predictions` have each trial's onset, true label and probabilities. For a dataset, its `table`
        has a row for each subject.

    Examples
    --------
    >>> bcibench.predict(decoder, "session2.edf", events={"left": "T1", "right": "T2"}).summary["accuracy"]
    """
    from bcibench.workflows.predict import PredictOptions, predict_dataset
    from bcibench.workflows.predict import predict as predict_recording

    if isinstance(input, Dataset) and dataset is None:  # as in predict(decoder, my_dataset)
        dataset = input
        input = None
    arguments = {**options, "input": input, "out": out}

    if dataset is None:
        if overrides:
            raise InputError("overrides go with a dataset. Give a recording's options as keyword arguments.")
        with prepare_command(PredictOptions, decoder, arguments) as command:
            # `command.recordings` holds the input if that is an MNE object, and is empty for a file.
            return predict_recording(command.loaded_decoder, command.options, *command.recordings)

    # Turn the dataset and its options into Hydra overrides, which can be composed within `call.activate()`.
    call = translate_call(
        {"dataset": dataset, "overrides": overrides, "config_dir": options.get("config_dir")}
    )
    with prepare_command(PredictOptions, decoder, arguments) as command, call.activate():
        return predict_dataset(command.loaded_decoder, command.options, call.overrides, call.config_dirs)


@restores_caller_state
def finetune(
    decoder: DecoderLike,
    input: Any,
    *,
    training: Mapping[str, Any] | None = None,
    out: PathLike | None = None,
    track: bool = True,
    **options: Any,
) -> Result:
    """Adapt a trained network to a new person by training it further, as `bcibench finetune` does.

    A copy is trained, so the decoder that you pass stays as it is.

    Parameters
    ----------
    decoder : Decoder, Result, path or str
        A trained decoder whose model is a neural network, or anything that `load` takes.
    input : path, mne.io.Raw or mne.Epochs, or a list of them
        The new person's recordings, in the order in which they were made.
    training : dict, optional
        The training options that should differ from those with which the decoder was trained, such as
        {"epochs": 20, "lr": 0.001}.
    out : path, optional
        The folder for the adapted decoder and the result's files; by default a new one under ./outputs.
    track : bool
        Whether to record the fine-tuning in MLflow.
    **options
        Any other option that `bcibench finetune --help` lists, such as `freeze`, `test` or `subject`; and
        `model`, `preprocessing` and `config_dir`, as for `load`. With `freeze=2`, the first two layers that
        have weights stay as they are.

    Returns
    -------
    Result
        It has the accuracy before and after, on trials that were held out: by default the last fifth of each
        class, and with `test=0` none. Pass it to `load` to get the adapted decoder.

    Examples
    --------
    >>> adapted = bcibench.load(bcibench.finetune(decoder, raw, training={"epochs": 20}, freeze=2))
    """
    from bcibench.workflows.finetune import FinetuneOptions
    from bcibench.workflows.finetune import finetune as finetune_workflow

    inputs = list(input) if isinstance(input, list | tuple) else [input]
    arguments = {**options, "input": inputs, "training": training, "out": out}
    with prepare_command(FinetuneOptions, decoder, arguments, track) as command:
        return finetune_workflow(command.loaded_decoder, command.options, command.recordings)


@restores_caller_state
def run_live(
    decoder: DecoderLike,
    input: Any = None,
    *,
    stream: str | None = None,
    out: PathLike | None = None,
    track: bool = True,
    **options: Any,
) -> Result:
    """Run a decoder on continuous EEG through a sliding window, as `bcibench live` does.

    The decoder predicts again and again from the latest window of signal. The function returns at the end
    of the recording, after `duration` seconds of signal, or when it is interrupted.

    Parameters
    ----------
    decoder : Decoder, Result, path or str
        A trained decoder, or anything that `load` takes.
    input : path or mne.io.Raw, optional
        A recording to replay as if it were arriving live.
    stream : str, optional
        The name of an LSL stream to decode instead. For a BrainFlow board, give `board=`.
    out : path, optional
        The folder for the result's files; by default a new one under ./outputs.
    track : bool
        Whether to log this decoding in MLflow.
    **options
        Any other option that `bcibench live --help` lists, such as `step`, `speed`, `markers` or `duration`;
        and `model`, `preprocessing` and `config_dir`, as for `load`.

    Returns
    -------
    Result
        Its `predictions` have a row for each decoded window, with the time, the probabilities, and the class
        that was decided on, if any.

    Examples
    --------
    >>> bcibench.run_live(decoder, raw)
    >>> bcibench.run_live(decoder, stream="my_headset", duration=60)
    """
    from bcibench.workflows.live import LiveOptions, decode_live

    arguments = {**options, "input": input, "stream": stream, "out": out}
    with prepare_command(LiveOptions, decoder, arguments, track) as command:
        # `command.recordings` holds the input if that is an MNE object, and is otherwise empty.
        return decode_live(command.loaded_decoder, command.options, *command.recordings)
