"""Loading a Decoder, a trained model with its channels, window and preprocessing, from its folder.

`saving.py` writes the folder, `manifest.py` describes its format, and `rebuilding.py` makes a Decoder from
what is read here.

A decoder may come from someone else, so loading never unpickles, and never imports a name that it reads in
the files. There are two exceptions: the classes of scikit-learn, pyRiemann and mne.decoding within a stored
estimator, and the classes and folders that the user passes.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import cast

from safetensors import SafetensorError
from safetensors import numpy as safetensors

from bcibench.decoder.decoder import Decoder
from bcibench.decoder.manifest import (
    FORMAT_VERSION,
    GRAPH_FILE,
    MANIFEST_FILE,
    TENSORS_FILE,
    DecoderManifest,
)
from bcibench.decoder.rebuilding import rebuild_decoder
from bcibench.errors import InputError
from bcibench.models.base import Model
from bcibench.utils.digests import digest_file
from bcibench.utils.files import check_format, read_json


def load_decoder(folder: Path | str, model: Model | None = None, own: Sequence[Path | type] = ()) -> Decoder:
    """Load the decoder that `save_decoder` wrote to a folder. Raise InputError if that cannot be done.

    A decoder that was trained with the user's own code may need that code again. `model` is then the user's
    network or estimator. `own` lists their other classes, such as preprocessing steps, or the folders whose
    Python files define them. A user's network that was saved with a graph is run from that graph, unless it
    is passed as `model`.
    """
    folder = Path(folder).expanduser()
    manifest_path = folder / MANIFEST_FILE
    if not manifest_path.is_file():
        raise InputError(
            f"{folder} is not a decoder: it has no {MANIFEST_FILE}. Give a fold's `decoder` folder."
        )
    content = read_json(manifest_path)
    check_format(content, FORMAT_VERSION, manifest_path)
    # The keys are not checked in advance. A missing or wrong one raises below, and is reported as damage.
    manifest = cast(DecoderManifest, content)
    try:
        _verify_checksums(manifest, folder)
        tensors = safetensors.load_file(folder / TENSORS_FILE)
        return rebuild_decoder(manifest, tensors, folder, model, user_code=own)
    except InputError as error:
        raise InputError(f"{manifest_path}: {error}") from None
    except (OSError, ValueError, KeyError, TypeError, RuntimeError, SafetensorError) as error:
        raise InputError(
            f"The decoder {folder} is damaged ({type(error).__name__}: {error}). Copy it again."
        ) from None


def _verify_checksums(manifest: DecoderManifest, folder: Path) -> None:
    """Raise ValueError if the tensors or the graph differ from the checksum that the manifest has for
    them."""
    checksums = manifest["checksums"]
    for file_name in {TENSORS_FILE, GRAPH_FILE} & set(checksums):
        if digest_file(folder / file_name) != checksums[file_name]:
            raise ValueError(f"{file_name} does not match its checksum")
