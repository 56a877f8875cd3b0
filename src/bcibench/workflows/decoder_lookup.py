"""Finding a decoder from a folder or a run id."""

import functools
import logging
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from bcibench.decoder.decoder import Decoder
from bcibench.decoder.storage import MANIFEST, load_decoder
from bcibench.errors import InputError, listing
from bcibench.metrics.formatting import headline_score
from bcibench.models.base import Model
from bcibench.reports.run_report import RUN_LINK
from bcibench.tracking.mlflow_model import NAME, download_model
from bcibench.tracking.store import open_store
from bcibench.utils.files import read_json

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class LoadedDecoder:
    """A decoder, and where it came from."""

    decoder: Decoder
    run_id: str | None
    """The run that trained it, if known."""


def is_run_id(text: str) -> bool:
    return len(text) == 32 and set(text) <= set("0123456789abcdef")


def find_decoder(
    reference: str, fold: int | None = None, model: Model | None = None, own: Sequence[Path | type] = ()
) -> LoadedDecoder:
    """Load a decoder from its folder, a run's output folder, the id of a run or fold, or a model's address.

    Of a whole run it takes `fold`; without one, the final decoder, or else the first fold's.
    """
    found = _find(str(reference), fold, functools.partial(load_decoder, model=model, own=own))
    if estimate := found.decoder.provenance.cross_validation:
        log.info("The final decoder's stated %s is %s. %s", *headline_score(estimate), estimate["note"])
    return found


def _find(reference: str, fold: int | None, load: Callable[[Path], Decoder]) -> LoadedDecoder:
    folder = Path(reference).expanduser()
    if folder.is_dir():
        folder = _inside(folder, fold)
        link = folder / RUN_LINK
        return LoadedDecoder(load(folder), read_json(link).get("run_id") if link.exists() else None)
    with tempfile.TemporaryDirectory() as scratch:
        if not reference.startswith("models:/"):
            run_id = resolve_run_id(reference)
            return LoadedDecoder(load(download_decoder(run_id, fold, Path(scratch))), run_id)
        if fold is not None:
            raise InputError(
                f"fold={fold}: {reference} is one decoder. Leave fold out, or give its run's id."
            )
        folder, trained_in = download_model(open_store(), reference, Path(scratch))
        return LoadedDecoder(load(folder), trained_in)


def resolve_run_id(reference: str) -> str:
    """The run that an id, a runs:/ address or a models:/ address stands for."""
    run_id: str | None = reference.removeprefix("runs:/").removesuffix(f"/{NAME}")
    if reference.startswith("models:/"):
        with tempfile.TemporaryDirectory() as scratch:
            run_id = download_model(open_store(), reference, Path(scratch))[1]
    if not run_id or not is_run_id(run_id):
        raise InputError(
            f"'{reference}' is neither a folder nor a run id of 32 hex digits, runs:/RUN_ID/{NAME} or "
            "models:/NAME/VERSION. Check it."
        )
    return run_id


def download_decoder(run_id: str, fold: int | None, folder: Path) -> Path:
    store = open_store()
    run = store.run(run_id)
    run = store.run(run.data.tags["winner"]) if "winner" in run.data.tags else run
    folds = {
        int(c.data.params["fold"]): c.info.run_id for c in store.children(run) if "fold" in c.data.params
    }
    if fold is None and "final" in run.data.tags:
        holder = run.info.run_id
    else:
        holder = folds[_choose(sorted(folds), fold, run_id)] if folds else run_id
    return store.download(holder, "decoder", folder)


def _inside(folder: Path, fold: int | None) -> Path:
    """The decoder's folder. result.json decides, since a folder that was used again may hold older ones."""
    result = read_json(folder / "result.json") if (folder / "result.json").exists() else {}
    if "final" in result and fold is None:
        return folder / "decoder"
    if "jobs" in result or "cells" in result:
        raise InputError(f"decoder: {folder} holds several runs. Give the folder of one of them.")
    if "folds" in result:
        chosen = _choose([entry["fold"] for entry in result["folds"]], fold, folder)
        return folder / ("winner" if "search" in result else "") / f"fold-{chosen}" / "decoder"
    if fold is not None:
        raise InputError(f"fold={fold}: {folder} is not the folder of a whole run. Leave fold out.")
    return folder / "decoder" if (folder / "decoder" / MANIFEST).exists() else folder


def _choose(folds: list[int], fold: int | None, where: object) -> int:
    """The first fold by default: choosing the best would let test data choose."""
    if fold is None and len(folds) > 1:
        log.info(
            "Using fold %d of %d folds; fold=N takes another. A run with final=true trains on all trials.",
            folds[0],
            len(folds),
        )
    if fold is not None and fold not in folds:
        raise InputError(f"fold={fold}: {where} has the finished folds {listing(folds)}. Choose one.")
    return folds[0] if fold is None else fold
