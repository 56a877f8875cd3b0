"""Loading a run's decoders, or one decoder, together with the trials on which each was tested.

A decoder is saved without its trials. Its `provenance` has the options of its dataset, and a digest (a hash)
of each test trial. So the dataset is loaded again, and the trials are recognised by their digests.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bcibench.audit.relevance import HeldOutFold
from bcibench.data.datasets.base import Dataset
from bcibench.data.loading import load_trials
from bcibench.data.trials import Trials
from bcibench.decoder.decoder import Decoder
from bcibench.decoder.rates import starts_with_delay
from bcibench.errors import InputError, MissingDataError
from bcibench.tracking.store import open_store
from bcibench.utils.files import read_json
from bcibench.utils.moved_paths import update_dataset_roots
from bcibench.utils.user_code import find_user_class
from bcibench.workflows.decoder_lookup import LoadedDecoder, is_run_id, resolve_run_id
from bcibench.workflows.stored_runs import load_stored_runs


@dataclass(frozen=True)
class RunDecoders:
    """The decoders that the user named."""

    decoders: list[Decoder]
    run_id: str | None
    """The id of the MLflow run that trained them, if that is known."""
    run_summary: Mapping[str, Any]
    """The result.json of their run; empty if the user named only a decoder."""
    fold_summaries: Sequence[Mapping[str, Any]]
    """The entry of each decoder under `folds` there; empty likewise."""


def load_run_decoders(
    reference: str, fold: int | None, load_fold: Callable[[int | None], LoadedDecoder]
) -> RunDecoders:
    """Load the decoder of every fold of a run, or of only `fold`, or the one decoder that `reference` names.

    `load_fold` loads a fold's decoder from `reference`, as `find_decoder` does, with any code of the user's.
    """
    summary: Mapping[str, Any] = load_stored_runs(reference)[0].result if _is_whole_run(reference) else {}
    fold_summaries = [entry for entry in summary.get("folds", []) if fold in (None, entry["fold"])]
    loaded = [load_fold(entry["fold"]) for entry in fold_summaries] or [load_fold(fold)]
    if not loaded[0].decoder.provenance.held_out:
        raise InputError(
            f"decoder: {reference} has no held-out trials, as when it was trained on all trials, and on its "
            "training trials even noise would look relevant. Give a whole run, to explain its folds."
        )
    run_id = summary.get("run_id") or loaded[0].run_id
    return RunDecoders([entry.decoder for entry in loaded], run_id, summary, fold_summaries)


def _is_whole_run(reference: str) -> bool:
    """Whether a folder or an MLflow id is that of a run or a search, and not of a single decoder."""
    folder = Path(reference).expanduser()
    if folder.is_dir():
        return (folder / "result.json").exists() and "folds" in read_json(folder / "result.json")
    if not is_run_id(reference) and not reference.startswith("runs:/"):
        return False
    tags = open_store().run(resolve_run_id(reference)).data.tags
    return "winner" in tags or tags.get("bcibench.kind") == "run"


def restore_dataset(decoder: Decoder, root: Path | None, config_dirs: Sequence[Path]) -> Dataset:
    """Rebuild the dataset that a decoder was trained on. A user's class is looked for in `config_dirs`."""
    options = dict(update_dataset_roots(decoder.provenance.dataset))
    remedy = _name_remedy(options)
    if root and "root" not in options:
        raise InputError(f"root: the decoder's dataset is not one folder, so leave root out. {remedy}")
    if root:
        options["root"] = root
    try:
        if options.get("kind") in Dataset.kinds():
            return Dataset.restore(options)
        class_name = options.pop("kind", "").removeprefix("own ")
        dataset_class = find_user_class(class_name, config_dirs)
        if dataset_class is not None and issubclass(dataset_class, Dataset):
            return dataset_class.checked(options, class_name)
    except InputError as error:
        raise MissingDataError(f"The decoder's dataset cannot be rebuilt: {error} {remedy}") from None
    raise MissingDataError(
        f"The decoder's dataset '{class_name}' is not one of bcibench's. Add --config-dir with the folder of "
        "its class; in Python, pass the dataset as dataset=."
    )


def find_held_out_folds(decoders: Sequence[Decoder], dataset: Dataset) -> tuple[Trials, list[HeldOutFold]]:
    """Load a dataset's trials, and find those on which each decoder was tested. Raise if any is missing."""
    remedy = _name_remedy(type(dataset).model_fields)
    if starts_with_delay(decoders[0].signal_steps):
        # `dataset.resample` is also the decoder's first step, and would leave that step nothing to delay.
        dataset = dataset.changed(resample=None)
    try:
        trials = load_trials(dataset, decoders[0].steps)
    except InputError as error:
        raise MissingDataError(f"The decoder's held-out trials cannot be loaded: {error} {remedy}") from None
    digests = trials.table["digest"]
    held_out = {digest for decoder in decoders for digest in decoder.provenance.held_out}
    n_missing = len(held_out - set(digests))
    if n_missing:
        raise MissingDataError(
            f"{n_missing} of the decoder's {len(held_out)} held-out trials are not in its dataset, so the "
            f"recordings have changed or are others. Restore them, or train again. {remedy}"
        )
    if trials.source.channels != decoders[0].source.channels or trials.classes != decoders[0].classes:
        raise MissingDataError(f"The dataset has other channels or classes than the decoder. {remedy}")
    return trials, [
        HeldOutFold(decoder, np.flatnonzero(digests.isin(decoder.provenance.held_out)))
        for decoder in decoders
    ]


def _name_remedy(dataset_options: Collection[str]) -> str:
    """Say how to point to data that has moved. Only a dataset with the option `root` is one folder."""
    if "root" in dataset_options:
        return "Give root=DIR if the data has moved; in Python, dataset= may also give the data itself."
    return "If the data has moved, put it back; in Python, dataset= may also give the data itself."
