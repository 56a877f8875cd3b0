"""Make torchaudio, and with it braindecode, importable beside a CPU-only build of PyTorch.

usage: python scripts/repair_torchaudio.py

pip may install a torchaudio that was compiled for CUDA, and `import braindecode.models` then fails with
"Could not load this library". braindecode needs nothing from that library, and torchaudio does without it if
it is missing. So this script renames it, in the environment of the Python that runs it. A torchaudio that
works is left alone. `pip install --force-reinstall --no-deps torchaudio` brings the library back.
"""

import importlib
from importlib.util import find_spec
from pathlib import Path


def main() -> None:
    """Rename torchaudio's compiled extension if it cannot be loaded."""
    spec = find_spec("torchaudio")
    if spec is None or spec.origin is None:
        return
    importlib.import_module("torch")  # first, so that a fault of its own is not blamed on torchaudio
    try:
        importlib.import_module("torchaudio")
    except OSError:
        for library in list(Path(spec.origin).parent.glob("lib/_torchaudio.*")):
            if library.suffix in (".so", ".pyd"):
                library.replace(library.with_name(f"{library.name}.unused"))
                print(f"{library} does not load beside this PyTorch, so it was renamed to *.unused.")


if __name__ == "__main__":
    main()
