"""A cache entry of trials: `trials.npy`, and `meta.json` with checksums of both."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from bcibench.utils.digests import file_digest, json_digest

FORMAT_VERSION = 1


def write_array(folder: Path, shape: tuple[int, ...], blocks: Iterable[np.ndarray]) -> None:
    """Write float32 blocks of trials one after another, so that only one is ever in memory."""
    with (folder / "trials.npy").open("wb") as file:
        header = {"descr": "<f4", "fortran_order": False, "shape": tuple(map(int, shape))}
        np.lib.format.write_array_header_1_0(file, header)
        for block in blocks:
            np.ascontiguousarray(block, "<f4").tofile(file)


def seal(folder: Path, meta: dict[str, Any]) -> dict[str, Any]:
    """Complete an entry whose array is written. Returns `meta` as `read_meta` will."""
    meta = json.loads(json.dumps({**meta, "array": file_digest(folder / "trials.npy")}))
    content = {"format_version": FORMAT_VERSION, "check": json_digest(meta), "meta": meta}
    (folder / "meta.json").write_text(json.dumps(content))
    return meta


def read_meta(folder: Path) -> dict[str, Any] | None:
    """The entry's description, or None if any part is absent or damaged."""
    try:
        content = json.loads((folder / "meta.json").read_bytes())
        meta = content["meta"]
        whole = content["check"] == json_digest(meta)
        return meta if whole and meta["array"] == file_digest(folder / "trials.npy") else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def map_array(folder: Path) -> np.ndarray:
    return np.load(folder / "trials.npy", mmap_mode="r")
