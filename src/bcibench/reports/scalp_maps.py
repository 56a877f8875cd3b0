"""Drawing a value for each electrode: as MNE's scalp map, or as bars if the positions are not known."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bcibench.data.channels import locate_electrodes
from bcibench.reports.figures import BLUE
from bcibench.utils.caller_state import set_temporarily

# With fewer electrodes, a map would be all interpolation.
_FEWEST_FOR_MAP = 4
_MAX_NAMES = 24
# Electrodes cover the head if they reach this far to the front, back and both sides of a map of radius 1.
_COVERING_REACH = 0.6


def can_draw_map(electrodes: Sequence[str]) -> bool:
    """Whether enough of the electrodes, and at least half, have a known position."""
    return len(locate_electrodes(electrodes)) >= max(_FEWEST_FOR_MAP, len(electrodes) / 2)


def draw_electrode_values(axes: Any, values: Mapping[str, float], limit: float, named: bool = False) -> Any:
    """Draw values from -`limit` to `limit` on a head, seen from above with the nose at the top, or as bars.

    Returns the map's image, for a colour bar, or None after drawing bars. A map leaves out the channels of
    unknown position. With `named` it labels the others, unless they are many.
    """
    if not can_draw_map(list(values)):
        axes.barh(list(values), list(values.values()), color=BLUE)
        axes.set(xlim=(-1.05 * limit, 1.05 * limit), ylim=(len(values) - 0.5, -0.5))
        axes.set_yticks(range(0, len(values), 1 + len(values) // _MAX_NAMES))
        axes.tick_params(labelsize=7)
        return None
    from mne.viz import topomap

    sites = locate_electrodes(list(values))
    names = list(sites) if named and len(sites) <= _MAX_NAMES else None
    points = _project_onto_map(np.array(list(sites.values())))
    # MNE's "local" leaves the head blank far from the electrodes. But it draws an outer electrode's value
    # along the whole edge of the map, so it is kept for electrodes that cover only a part of the head.
    covers_head = (points.min(axis=0) < -_COVERING_REACH).all() and (
        points.max(axis=0) > _COVERING_REACH
    ).all()
    # Even with show=False, MNE would ask Matplotlib for its backend, and so fix one for the caller.
    with set_temporarily(topomap, plt_show=lambda *_, **__: None):
        image, _ = topomap.plot_topomap(
            [values[name] for name in sites],
            points,
            axes=axes,
            names=names,
            sensors="k," if names else True,  # MNE writes no names without markers, so they are one pixel
            sphere=1.0,
            image_interp="linear",  # which invents no peak between the electrodes
            extrapolate="head" if covers_head else "local",
            border=0,
            contours=0,
            cmap="RdBu_r",
            vlim=(-limit, limit),
            show=False,
        )
    return image


def _project_onto_map(unit_vectors: np.ndarray) -> np.ndarray:
    """Flatten places on a spherical head, (electrodes, 3) as right, front and up, to a map's (electrodes, 2).

    The projection is azimuthal equidistant: the top of the head is the centre, and its equator is the
    unit circle.
    """
    right, front, up = unit_vectors.T
    distance_on_map = np.arccos(up) / (np.pi / 2)
    stretch = distance_on_map / np.hypot(right, front).clip(min=1e-9)  # at the very top, that is 0 / 0
    return np.c_[right * stretch, front * stretch]
