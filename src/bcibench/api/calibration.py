"""From a headset to feedback."""

from collections.abc import Sequence
from typing import Any

from bcibench.api.arguments import (
    PathLike,
    checked_options,
    make_call,
    reference_of,
)
from bcibench.api.decoders import DecoderLike, load_with_run_id
from bcibench.decoder.decoder import Decoder
from bcibench.reports.result import Result
from bcibench.tracking.switch import tracking_if
from bcibench.utils.caller_state import leaves_no_trace


@leaves_no_trace
def calibrate(
    stream: str | None = None,
    *,
    decoder: DecoderLike | None = None,
    overrides: Sequence[str] = (),
    out: PathLike | None = None,
    track: bool = True,
    **options: Any,
) -> Result:
    """Take a person from a headset to feedback in a local web page, as `bcibench calibrate` does.

    It prints the page's address, and returns when the person finishes or it is interrupted.

    Parameters
    ----------
    stream : str, optional
        The name of an LSL stream, or "demo" for a simulated person. Give `board=` for BrainFlow instead.
    decoder : Decoder, or what `load` takes, optional
        To start from, in place of training from scratch.
    overrides : list of str
        For the training, as in `run`: ["model=csp_lda"].
    out : path, optional
        The session's folder. An earlier session there goes on.
    track : bool
        False keeps it out of MLflow.
    **options
        The command's, such as `classes`, `trials`, `board` and `demo={"speed": 4}`.

    Returns
    -------
    Result
        `load` takes it, for the trained decoder.

    Examples
    --------
    >>> result = bcibench.calibrate("demo", classes=["left", "right", "feet"])
    >>> bcibench.run_live(result, stream="demo", duration=30)
    """
    from bcibench.calibration.options import CalibrateOptions
    from bcibench.calibration.start import calibrate

    call = make_call({"overrides": overrides, "config_dir": options.pop("config_dir", None)})
    label = (
        None if decoder is None else repr(decoder) if isinstance(decoder, Decoder) else reference_of(decoder)
    )
    checked = checked_options(CalibrateOptions, {**options, "stream": stream, "decoder": label, "out": out})
    given = (
        None
        if decoder is None
        else load_with_run_id(decoder, checked.fold, None, None, call.config_dirs).decoder
    )
    with call.session(), tracking_if(track):
        return calibrate(checked, given, call.overrides, call.config_dirs)
