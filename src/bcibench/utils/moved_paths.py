"""Finding a stored path again after the project folder was moved or copied.

The results of `bcibench run`, and the trained decoders that it saves, store the absolute path of their data.
Once the project is elsewhere, as on another machine, that path is gone, but the data usually still lies at
the same place within the project.
"""

from pathlib import Path
from typing import Any


def find_moved_path(path: Path | str) -> Path:
    """Return a stored path if it exists, and else look for its last parts under the working folder.

    For /old/project/data/eeg, this tries ./old/project/data/eeg, ./project/data/eeg, ./data/eeg and ./eeg,
    and returns the first that exists. That is a guess: the content is not checked. If none exists, the stored
    path is returned as it is.
    """
    stored_path = Path(path)
    if stored_path.exists():
        return stored_path
    for n_dropped in range(1, len(stored_path.parts)):
        candidate = Path(*stored_path.parts[n_dropped:]).absolute()
        if candidate.exists():
            return candidate
    return stored_path


def update_dataset_roots(dataset: Any) -> Any:
    """Copy the stored options of a dataset, with each `root` folder replaced by where it is today.

    Nested dicts are searched too, since `dataset=[a,b]` has a `root` for each of its datasets. Every `url` is
    left out, so that any download uses the dataset's default address, and never one from a stored file.
    """
    if not isinstance(dataset, dict):
        return dataset
    updated = {}
    for key, value in dataset.items():
        if key == "url":
            continue
        if key == "root" and isinstance(value, str):
            updated[key] = str(find_moved_path(value))
        else:
            updated[key] = update_dataset_roots(value)
    return updated
