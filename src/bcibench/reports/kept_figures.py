"""Keeping the Matplotlib figure behind each saved plot, so that `Result.figures` can hand it to the user.

`open_figure` calls `keep_figure` for every plot that it saves. A workflow's `Result` is built from the plots'
PNG files, and finds their figures here by the content of those files. So no workflow has to pass figures on.

A figure is kept pickled and compressed, which takes some tens of kilobytes, where a drawn figure holds
megabytes of pixels. That also lets a `Result` be pickled. These pickles are never written to a file by
bcibench, nor read from one.
"""

import hashlib
import io
import pickle
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

# A grid draws plots for each of its jobs, and no Result collects those. So only the latest are kept.
_MAX_KEPT_FIGURES = 50

# The pickled figures, by the hash of their PNG file, the oldest first.
_kept_figures: dict[bytes, bytes] = {}


def keep_figure(png_path: Path, figure: Any) -> None:
    """Remember the Matplotlib figure from which a PNG file was just written."""
    try:
        pickled = zlib.compress(pickle.dumps(figure), level=1)
    except (pickle.PicklingError, AttributeError, TypeError):  # it holds a lambda, say
        return
    key = _hash_png(png_path.read_bytes())
    _kept_figures.pop(key, None)  # so that it counts as the latest
    _kept_figures[key] = pickled
    for old_key in list(_kept_figures)[:-_MAX_KEPT_FIGURES]:
        _kept_figures.pop(old_key, None)


def _hash_png(png: bytes) -> bytes:
    return hashlib.sha256(png).digest()


class Figures(Mapping[str, Any]):
    """Matplotlib figures by name. Each is rebuilt when first asked for, and then stays the same object.

    `plots` has the content of each plot's PNG file. If a plot's figure was not kept, as when another process
    drew it, the figure just shows that picture.
    """

    def __init__(self, plots: Mapping[str, bytes] | None = None) -> None:
        self._plots = dict(plots or {})
        self._pickled = {name: _kept_figures.get(_hash_png(png)) for name, png in self._plots.items()}
        self._opened: dict[str, Any] = {}

    def __getitem__(self, name: str) -> Any:
        if name not in self._opened:
            pickled = self._pickled[name]
            if pickled is None:
                self._opened[name] = _show_picture(self._plots[name])
            else:
                self._opened[name] = pickle.loads(zlib.decompress(pickled))
        return self._opened[name]

    def __contains__(self, name: object) -> bool:
        return name in self._plots

    def __iter__(self) -> Iterator[str]:
        return iter(self._plots)

    def __len__(self) -> int:
        return len(self._plots)

    def __repr__(self) -> str:
        return f"<Matplotlib figures: {', '.join(self) or 'none'}>"


def _show_picture(png: bytes, dpi: int = 200) -> Any:
    """Make a Matplotlib figure that is filled by a PNG picture."""
    from matplotlib.figure import Figure
    from matplotlib.image import imread

    pixels = imread(io.BytesIO(png))
    figure = Figure((pixels.shape[1] / dpi, pixels.shape[0] / dpi), dpi=dpi)
    axes = figure.add_axes((0, 0, 1, 1))
    axes.imshow(pixels)
    axes.set_axis_off()
    return figure
