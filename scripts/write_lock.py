"""Write requirements.lock, which pins the installed version of everything that bcibench and its extras need.

`make lock` runs this. To upgrade a package, install its new version into .venv, run the tests, and then
run `make lock`.
"""

from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

LOCK_FILE = Path(__file__).parents[1] / "requirements.lock"
HEADER = "# Written by `make lock` on Linux with Python 3.11.\n"
EXTRAS = {"dev", "cluster", "braindecode", "brainflow"}


def collect_dependencies(package: str, extras: set[str], visited: set[tuple[str, str]]) -> None:
    """Add an installed package to `visited`, with all that it needs, directly or through other packages.

    `visited` holds pairs of a package and one of its extras, because each extra has requirements of its own.
    The extra "" stands for the package itself.
    """
    for extra in {"", *extras}:
        package_and_extra = (canonicalize_name(package), extra)
        if package_and_extra in visited:
            continue
        visited.add(package_and_extra)
        for line in metadata.requires(package) or []:
            requirement = Requirement(line)
            # A marker limits a requirement to some extra, operating system or version of Python.
            if requirement.marker is None or requirement.marker.evaluate({"extra": extra}):
                collect_dependencies(requirement.name, requirement.extras, visited)


def format_pin(package: str) -> str:
    """Return a package's line of the lock file. A local suffix, as in PyTorch's "+cpu", is left off."""
    public_version = metadata.version(package).partition("+")[0]
    return f"{package}=={public_version}\n"


def main() -> None:
    visited: set[tuple[str, str]] = set()
    collect_dependencies("bcibench", EXTRAS, visited)
    packages = sorted({package for package, _ in visited} - {"bcibench"})
    LOCK_FILE.write_text(HEADER + "".join(format_pin(package) for package in packages))


if __name__ == "__main__":
    main()
