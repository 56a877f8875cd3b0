"""Finding a stored path again after the project folder was moved or copied."""

from pathlib import Path
from typing import Any


def find_moved_path(path: Path | str) -> Path:
    """A stored path; or if that is gone, its longest end under the working folder, which may have moved."""
    path = Path(path)
    ends = (Path(*path.parts[start:]).absolute() for start in range(1, len(path.parts)))
    return next((place for place in (path, *ends) if place.exists()), path)


def update_dataset_roots(dataset: Any) -> Any:
    """A stored dataset's description, with each `root` where it is now, and no address to download from."""
    if not isinstance(dataset, dict):
        return dataset
    return {
        key: str(find_moved_path(value))
        if key == "root" and isinstance(value, str)
        else update_dataset_roots(value)
        for key, value in dataset.items()
        if key != "url"
    }
