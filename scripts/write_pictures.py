"""Redraw the pictures of synthetic data in docs/images, by running the examples of the pages that show them.

usage: python scripts/write_pictures.py
"""

import contextlib
import os
import runpy
import tempfile
from pathlib import Path

from PIL import Image

ROOT = Path(__file__).resolve().parents[1]
SCALE = 0.6  # the plots are drawn for print

# For each page: the name of a picture in docs/images, and the plot that the page's commands write.
PICTURES = {
    "tutorial.md": {
        "tutorial_subjects.png": "results/demo/plots/accuracy_by_subject.png",
        "tutorial_spectrum.png": "results/look/spectrum.png",
        "tutorial_confusion.png": "results/mine/plots/confusion_matrix.png",
        "tutorial_live.png": "results/replay/plots/accuracy_over_time.png",
    },
    "p300.md": {
        "p300_averages.png": "results/flashes/class_averages.png",
        "p300_roc.png": "results/p300/plots/roc_curve.png",
        "p300_repetitions.png": "results/p300/plots/repetitions.png",
    },
    "ssvep.md": {
        "ssvep_spectrum.png": "results/lights/spectrum.png",
        "ssvep_confusion.png": "results/rest/plots/confusion_matrix.png",
    },
}


def save_small(plot: Path, picture: Path) -> None:
    """Save a plot at a screen's resolution and with 256 colours, which makes the file many times smaller."""
    with Image.open(plot) as image:
        size = (round(image.width * SCALE), round(image.height * SCALE))
        small = image.convert("RGB").resize(size, Image.Resampling.LANCZOS)
        small.quantize(256, Image.Quantize.MAXCOVERAGE).save(picture, optimize=True)


def main() -> None:
    examples = runpy.run_path(str(ROOT / "tests/support/examples.py"))
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        os.environ["MLFLOW_TRACKING_URI"] = str(Path(folder, "mlruns"))
        os.environ["BCIBENCH_CACHE"] = str(Path(folder, "cache"))
        examples["run_command"]("python examples/simulate.py")
        for page, pictures in PICTURES.items():
            list(examples["run_page"](ROOT / "docs" / page))
            for name, plot in pictures.items():
                save_small(Path(plot), ROOT / "docs/images" / name)
                print(f"Wrote docs/images/{name}")


if __name__ == "__main__":
    main()
