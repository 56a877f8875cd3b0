"""Finding and loading the trained decoder that a user names with `decoder=`.

A decoder is a trained model with its preprocessing. The text after `decoder=` is called a reference. It may
be

- a folder: a decoder's own, a fold's, or the output folder of a whole run;
- the id of an MLflow run or of one of its folds, also in the form runs:/RUN_ID/model;
- the address of an MLflow model, such as models:/NAME/VERSION.

A run is one finished `bcibench run`. It holds a decoder for each of its folds and, if it was started with
`final=true`, a final decoder that was trained on all trials. A search for hyperparameters keeps its decoders
in the run of its winner, the configuration that scored best.
"""

import functools
import logging
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from bcibench.decoder.manifest import MANIFEST_FILE
from bcibench.errors import InputError, listing
from bcibench.metrics.formatting import headline_score
from bcibench.models.base import Model
from bcibench.reports.run_report import RUN_LINK_FILE
from bcibench.tracking.mlflow_model import MODEL_NAME, download_model, find_model_of_run
from bcibench.tracking.store import open_store
from bcibench.utils.files import read_json

if TYPE_CHECKING:
    from bcibench.decoder.decoder import Decoder

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class LoadedDecoder:
    """A decoder, together with the MLflow run that it came from."""

    decoder: "Decoder"
    run_id: str | None
    """The id of the run that trained it; None if that is not known."""


def is_run_id(text: str) -> bool:
    """Whether the text has the form of an MLflow run id, which is 32 hexadecimal digits."""
    return len(text) == 32 and set(text) <= set("0123456789abcdef")


def find_decoder(
    reference: str, fold: int | None = None, model: Model | None = None, own: Sequence[Path | type] = ()
) -> LoadedDecoder:
    """Load the decoder that a folder, a run id or a model's address refers to.

    If the reference is to a whole run, `fold` says which fold's decoder to take. With None, it is the final
    decoder if the run has one, and otherwise the first finished fold's.

    Loading never imports code that a stored decoder names, so the caller must supply the user's code: `model`
    is the user's network, and `own` holds the user's other classes, such as preprocessing steps, or the
    folders that they are in.
    """
    # This imports PyTorch, which finding and downloading a decoder's files do without.
    from bcibench.decoder.loading import load_decoder

    load_folder = functools.partial(load_decoder, model=model, own=own)
    folder = Path(str(reference)).expanduser()
    if folder.is_dir():
        loaded = _load_from_folder(folder, fold, load_folder)
    else:
        loaded = _load_from_mlflow(str(reference), fold, load_folder)

    # This is None except in a final decoder. That was never tested, so it quotes the score of the run's
    # folds. `headline_score` gives the metric's name and the score as text.
    estimate = loaded.decoder.provenance.cross_validation
    if estimate:
        log.info("The final decoder's stated %s is %s. %s", *headline_score(estimate), estimate["note"])
    return loaded


def _load_from_folder(
    folder: Path, fold: int | None, load_folder: Callable[[Path], "Decoder"]
) -> LoadedDecoder:
    """Load the decoder in or under a folder. A small file in it may name its MLflow run."""
    decoder_folder = _find_decoder_folder(folder, fold)
    decoder = load_folder(decoder_folder)
    link_file = decoder_folder / RUN_LINK_FILE
    run_id = read_json(link_file).get("run_id") if link_file.exists() else None
    return LoadedDecoder(decoder, run_id)


def _find_decoder_folder(folder: Path, fold: int | None) -> Path:
    """Find the folder of the wanted decoder, which is `folder` itself or lies under it.

    The keys of the folder's result.json decide, rather than the subfolders that exist, because an output
    folder that was used twice may still hold decoders of the earlier run.
    """
    summary_file = folder / "result.json"
    summary = read_json(summary_file) if summary_file.exists() else {}
    if "final" in summary and fold is None:
        return folder / "decoder"
    if "jobs" in summary or "cells" in summary:  # the output of `bcibench run -m`, or of `reproduce`
        raise InputError(f"decoder: {folder} holds several runs. Give the folder of one of them.")
    if "folds" in summary:
        finished_folds = [entry["fold"] for entry in summary["folds"]]
        chosen_fold = _choose_fold(finished_folds, fold, str(folder))
        run_folder = folder / "winner" if "search" in summary else folder
        return run_folder / f"fold-{chosen_fold}" / "decoder"
    if fold is not None:
        raise InputError(f"fold={fold}: {folder} is not the folder of a whole run. Leave fold out.")
    if (folder / "decoder" / MANIFEST_FILE).exists():  # a fold's folder, or the output of `finetune`
        return folder / "decoder"
    return folder


def _load_from_mlflow(
    reference: str, fold: int | None, load_folder: Callable[[Path], "Decoder"]
) -> LoadedDecoder:
    """Download the decoder of an MLflow run or model into a temporary folder, and load it from there."""
    run_id: str | None
    with tempfile.TemporaryDirectory() as download_folder:
        if reference.startswith("models:/"):
            if fold is not None:
                raise InputError(
                    f"fold={fold}: {reference} is one decoder. Leave fold out, or give its run's id."
                )
            decoder_folder, run_id = download_model(open_store(), reference, Path(download_folder))
        else:
            run_id = resolve_run_id(reference)
            decoder_folder = download_decoder(run_id, fold, Path(download_folder))
        return LoadedDecoder(load_folder(decoder_folder), run_id)


def resolve_run_id(reference: str) -> str:
    """Turn a run id, a runs:/ address or a models:/ address into the id of the run that it refers to."""
    run_id: str | None
    if reference.startswith("models:/"):
        with tempfile.TemporaryDirectory() as download_folder:
            _, run_id = download_model(open_store(), reference, Path(download_folder))
    else:
        run_id = reference.removeprefix("runs:/").removesuffix(f"/{MODEL_NAME}")
    if not run_id or not is_run_id(run_id):
        raise InputError(
            f"'{reference}' is neither a folder nor a run id of 32 hex digits, runs:/RUN_ID/{MODEL_NAME} or "
            "models:/NAME/VERSION. Check the path or the id; a run's name cannot be used."
        )
    return run_id


def download_decoder(run_id: str, fold: int | None, folder: Path) -> Path:
    """Download one decoder of an MLflow run into `folder`, and return the path of the decoder's folder.

    In MLflow, the final decoder is stored with the run itself, and each fold's decoder with a child run.
    `fold` chooses as in `find_decoder`.
    """
    store = open_store()
    run = store.run(run_id)
    model_address = find_model_of_run(store, run)
    if "winner" in run.data.tags:  # a search, which has its winner's run id in this tag
        run = store.run(run.data.tags["winner"])

    run_ids_by_fold = {}
    for child in store.children(run):
        if "fold" in child.data.params:  # a fold gets this parameter when it finishes
            run_ids_by_fold[int(child.data.params["fold"])] = child.info.run_id

    if fold is None and "final" in run.data.tags:
        decoder_run_id = run.info.run_id
    elif model_address and not fold and 0 not in run_ids_by_fold and "final" not in run.data.tags:
        # Fold 0's run has been deleted. The run's model is a copy of its decoder, and what MLflow serves.
        return download_model(store, model_address, folder)[0]
    elif run_ids_by_fold:
        decoder_run_id = run_ids_by_fold[_choose_fold(sorted(run_ids_by_fold), fold, run_id)]
    elif fold is not None and run.data.params.get("fold") != str(fold):
        raise InputError(f"fold={fold}: {run_id} has no finished folds under it. Leave fold out.")
    else:  # the id is that of one fold, or of a `bcibench finetune`
        decoder_run_id = run_id
    return store.download(decoder_run_id, "decoder", folder)


def _choose_fold(finished_folds: list[int], requested_fold: int | None, reference: str) -> int:
    """Check that the requested fold has finished, or choose the first fold if none was requested.

    The default is not the best fold. To choose that would be to select a decoder by its test data.
    """
    if requested_fold is None:
        if len(finished_folds) > 1:
            log.info(
                "Using fold %d of %d folds; fold=N takes another. "
                "A run with final=true trains on all trials.",
                finished_folds[0],
                len(finished_folds),
            )
        return finished_folds[0]
    if requested_fold not in finished_folds:
        raise InputError(
            f"fold={requested_fold}: {reference} has the finished folds {listing(finished_folds)}. "
            "Choose one."
        )
    return requested_fold
