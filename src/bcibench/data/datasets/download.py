"""Downloading one file, with a progress bar, retries and a check of its SHA-256 checksum.

The PhysioNet dataset uses this. MOABB's datasets are downloaded by MOABB itself.
"""

import hashlib
import time
from http import HTTPStatus
from pathlib import Path

from tqdm import tqdm

from bcibench.errors import MissingDataError
from bcibench.utils.files import atomic_file

_ATTEMPTS = 4
_FIRST_PAUSE = 0.5  # seconds before the second attempt; each further pause is twice as long
_TIMEOUT_SECONDS = 30
_CHUNK_BYTES = 1 << 16
_MAX_BYTES = 1 << 30  # 1 GB, so that a server which never stops sending cannot fill the disk


def compute_sha256(path: Path) -> str:
    """Compute the SHA-256 checksum of a file's content, in hexadecimal."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def download(url: str, path: Path, checksum: str) -> None:
    """Download `url` to `path`, and try again after a pause if that fails.

    The content goes to a temporary file, which becomes `path` only if its SHA-256 equals `checksum`. So an
    interrupted or damaged download leaves no file behind. Raises MissingDataError after the last attempt,
    or at once if the server answers 404 (no such file).
    """
    import requests

    for attempt in range(_ATTEMPTS):
        try:
            with atomic_file(path) as temporary_path:
                _download_once(url, temporary_path)
                if compute_sha256(temporary_path) != checksum:
                    raise OSError("the file that arrived does not match its published checksum")
            return
        except OSError as error:  # the errors of `requests` are OSErrors too
            is_not_on_server = (
                isinstance(error, requests.HTTPError) and error.response.status_code == HTTPStatus.NOT_FOUND
            )
            if is_not_on_server or attempt == _ATTEMPTS - 1:
                raise MissingDataError(
                    f"Could not download {url} to {path}: {error}. Run again, which keeps the files that are "
                    "complete, or fetch the files yourself and give dataset.root."
                ) from None
            time.sleep(_FIRST_PAUSE * 2**attempt)


def _download_once(url: str, path: Path) -> None:
    """Write the server's answer to `path` chunk by chunk, with a progress bar."""
    import requests

    with requests.get(url, stream=True, timeout=_TIMEOUT_SECONDS) as response, path.open("wb") as file:
        response.raise_for_status()
        n_bytes = int(response.headers.get("Content-Length", 0)) or None  # None if the size is not known
        file_name = url.rpartition("/")[2]
        # `disable=None` shows the bar only on a terminal.
        with tqdm(desc=file_name, total=n_bytes, unit="B", unit_scale=True, disable=None, leave=False) as bar:
            for chunk in response.iter_content(_CHUNK_BYTES):
                n_written = file.write(chunk)
                bar.update(n_written)
                if file.tell() > _MAX_BYTES:
                    raise OSError("the server sends more than 1 GB")
