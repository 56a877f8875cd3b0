"""Fetching one file with progress, retries and a checksum."""

import hashlib
import time
from pathlib import Path

from tqdm import tqdm

from bcibench.errors import MissingDataError
from bcibench.utils.files import atomic_file

_ATTEMPTS = 4
_FIRST_PAUSE = 0.5
_MAX_BYTES = 1 << 30


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def download(url: str, path: Path, checksum: str) -> None:
    """`path` appears only once its SHA-256 equals `checksum`."""
    import requests

    for attempt in range(_ATTEMPTS):
        try:
            with atomic_file(path) as draft:
                _fetch(url, draft)
                if sha256(draft) != checksum:
                    raise OSError("the file that arrived does not match its published checksum")
            return
        except OSError as error:  # requests' errors are OSErrors too
            final = isinstance(error, requests.HTTPError) and error.response.status_code == 404
            if final or attempt == _ATTEMPTS - 1:
                raise MissingDataError(
                    f"Could not download {url} to {path}: {error}. Run again to go on from this "
                    "file, or fetch the files yourself and give dataset.root."
                ) from None
            time.sleep(_FIRST_PAUSE * 2**attempt)


def _fetch(url: str, path: Path) -> None:
    import requests

    with requests.get(url, stream=True, timeout=30) as response, path.open("wb") as file:
        response.raise_for_status()
        size = int(response.headers.get("Content-Length", 0)) or None
        name = url.rpartition("/")[2]
        with tqdm(desc=name, total=size, unit="B", unit_scale=True, disable=None, leave=False) as bar:
            for chunk in response.iter_content(1 << 16):
                bar.update(file.write(chunk))
                if file.tell() > _MAX_BYTES:
                    raise OSError("the server sends more than 1 GB")
