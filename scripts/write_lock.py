"""Pin in requirements.lock what this environment has installed for bcibench and its extras.

To upgrade: install the new versions into .venv, run the tests, then `make lock`.
"""

from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name


def closure(name: str, extras: set[str], seen: set[tuple[str, str]]) -> None:
    for extra in {"", *extras}:
        if (key := (canonicalize_name(name), extra)) not in seen:
            seen.add(key)
            for needed in map(Requirement, metadata.requires(name) or []):
                if needed.marker is None or needed.marker.evaluate({"extra": extra}):
                    closure(needed.name, needed.extras, seen)


if __name__ == "__main__":
    found: set[tuple[str, str]] = set()
    closure("bcibench", {"dev", "cluster", "braindecode", "brainflow"}, found)
    names = sorted({name for name, _ in found} - {"bcibench"})
    pins = [f"{name}=={metadata.version(name).partition('+')[0]}\n" for name in names]
    header = "# Written by `make lock` on Linux with Python 3.11.\n"
    (Path(__file__).parents[1] / "requirements.lock").write_text(header + "".join(pins))
