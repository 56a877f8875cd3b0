"""`bcibench.calibrate`: recording a person's trials, training a decoder on them, and giving live feedback.

A decoder is a trained model together with its preprocessing. This file only checks the Python arguments. The
web page and the session are in `bcibench.calibration`, which is imported when it is needed.
"""

from collections.abc import Sequence
from typing import Any

from bcibench.api.arguments import PathLike, build_command_options
from bcibench.api.decoder_arguments import DecoderLike, load_with_run_id, name_decoder
from bcibench.api.translation import translate_call
from bcibench.reports.result import Result
from bcibench.tracking.switch import tracking_if
from bcibench.utils.caller_state import restores_caller_state


@restores_caller_state
def calibrate(
    stream: str | None = None,
    *,
    decoder: DecoderLike | None = None,
    overrides: Sequence[str] = (),
    out: PathLike | None = None,
    track: bool = True,
    **options: Any,
) -> Result:
    """Calibrate a decoder for a person who wears an EEG headset, as `bcibench calibrate` does.

    A local web page checks the signal, shows cues while trials are recorded, trains a decoder on those
    trials, and then gives live feedback. This function prints the page's address, and returns when the
    person finishes or it is interrupted.

    Parameters
    ----------
    stream : str, optional
        The name of an LSL stream, or "demo" for a simulated person. For a BrainFlow board, give `board=`
        instead.
    decoder : Decoder, Result, path or str, optional
        A trained decoder to start from, or anything that `load` takes. It is fine-tuned or only tested, and
        its classes and window are used. By default one is trained from scratch.
    overrides : list of str
        What to train, as for `run`: ["model=csp_lda"]. Without `decoder`, the default is the model
        "tangent_space" with the preprocessing "bandpass".
    out : path, optional
        The folder for the recordings and the decoder. If it holds an earlier session, that is continued.
    track : bool
        Whether to record the session in MLflow.
    **options
        Any other option that `bcibench calibrate --help` lists, such as `classes`, `trials`, `board` or
        `demo={"speed": 4}`; and `config_dir`, as for `run`.

    Returns
    -------
    Result
        The session's scores. Pass it to `load` or `run_live` to use the trained decoder.

    Examples
    --------
    >>> result = bcibench.calibrate("demo", classes=["left", "right", "feet"])
    >>> bcibench.run_live(result, stream="demo", duration=30)
    """
    from bcibench.calibration.options import CalibrateOptions
    from bcibench.calibration.workflow import calibrate as calibrate_workflow

    config_dir = options.pop("config_dir", None)
    call = translate_call({"overrides": overrides, "config_dir": config_dir})  # as a command line
    decoder_name = None if decoder is None else name_decoder(decoder)
    command_options = build_command_options(
        CalibrateOptions, {**options, "stream": stream, "decoder": decoder_name, "out": out}
    )
    starting_decoder = None
    if decoder is not None:
        starting_decoder = load_with_run_id(
            decoder, command_options.fold, model=None, preprocessing=None, config_dir=call.config_dirs
        ).decoder
    with call.activate(), tracking_if(track):
        return calibrate_workflow(command_options, starting_decoder, call.overrides, call.config_dirs)
