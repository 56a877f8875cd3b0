"""The figures of `bcibench explain`: what a decoder relies on, what the data shows, and its patterns."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from bcibench.audit.patterns import Pattern
from bcibench.audit.relevance import Relevance
from bcibench.audit.responses import ClassResponses
from bcibench.audit.sentences import select_named
from bcibench.reports.figures import BLUE, GREY, ORANGE, open_figure
from bcibench.reports.scalp_maps import can_draw_map, draw_electrode_values

MAX_CLASSES = 6
"""The most classes whose responses are drawn."""

_RELEVANCE_LABEL = "relevance (%)"
_MAX_RANKED_BESIDE_MAP = 12
_MAPPED_BANDS = ((8, 13), (13, 30))


@contextmanager
def _open_plot(path: Path, height: float, width: float = 7, **grid: Any) -> Iterator[Any]:
    """Open a figure as `open_figure` does, but lay it out only once, which spares a drawing of it."""
    with open_figure(path, width, height, **grid) as axes:
        figure = np.ravel(axes)[0].figure
        yield axes
        figure.get_layout_engine().execute(figure)
        figure.set_layout_engine(None)


def draw_relevance_map(axes: Any, relevance_by_electrode: Mapping[str, float]) -> None:
    """Draw the electrodes' relevance on a head, or as bars. `bcibench audit` shows this too."""
    percentages = {name: 100 * relevance for name, relevance in relevance_by_electrode.items()}
    # The scale spans at least one percent, so that tiny values stay pale.
    image = draw_electrode_values(axes, percentages, max(1, *map(abs, percentages.values())), named=True)
    if image is None:
        axes.set(xlabel=_RELEVANCE_LABEL)
    else:
        axes.figure.colorbar(image, ax=axes, shrink=0.7, location="bottom", label=_RELEVANCE_LABEL)


def plot_places(relevances: Sequence[Relevance], path: Path) -> None:
    """Plot the relevance of the electrodes, as a map and as a ranking, and that of the regions."""
    named = select_named(relevances)
    ranked = sorted(relevances, key=lambda relevance: -relevance.mean)
    electrodes = [relevance for relevance in ranked if relevance.part.kind == "electrode"]
    regions = [relevance for relevance in ranked if relevance.part.kind == "region"]
    by_electrode = {relevance.part.name: relevance.mean for relevance in electrodes}
    has_map = can_draw_map(list(by_electrode))
    rankings = {"Electrodes": electrodes}
    if has_map and len(electrodes) > _MAX_RANKED_BESIDE_MAP:
        rankings = {f"The top {_MAX_RANKED_BESIDE_MAP} electrodes": electrodes[:_MAX_RANKED_BESIDE_MAP]}
    if regions:
        rankings["Regions"] = regions

    height = max(2.7, 0.8 + 0.15 * max(map(len, rankings.values())))
    widths = [1.7] * has_map + [1] * len(rankings)
    with _open_plot(path, height, ncols=len(widths), width_ratios=widths, squeeze=False) as grid:
        if has_map:
            draw_relevance_map(grid[0, 0], by_electrode)
        for axes, (title, ranking) in zip(grid[0, -len(rankings) :], rankings.items(), strict=True):
            axes.barh([item.part.name for item in ranking], **_describe_bars(ranking, named, "width", "xerr"))
            axes.axvline(0, color=GREY, linewidth=0.6)
            axes.set(title=title, xlabel=_RELEVANCE_LABEL, ylim=(len(ranking) - 0.5, -0.5))


def plot_bands_and_times(relevances: Sequence[Relevance], path: Path) -> None:
    """Plot the relevance of the frequency bands, and that of the stretches of time."""
    named = select_named(relevances)
    labels = {"band": "frequency (Hz)", "time": "time from the cue (s)"}
    with _open_plot(path, 1.9, ncols=2) as row:
        for axes, (kind, label) in zip(row, labels.items(), strict=True):
            of_kind = [relevance for relevance in relevances if relevance.part.kind == kind]
            # The bars are equally wide, and the ticks between them give their edges.
            axes.bar(
                np.arange(len(of_kind)) + 0.5, width=0.94, **_describe_bars(of_kind, named, "height", "yerr")
            )
            edges = [of_kind[0].part.edges[0], *(relevance.part.edges[1] for relevance in of_kind)]
            axes.set_xticks(range(len(edges)), [f"{edge:g}" for edge in edges])
            axes.axhline(0, color=GREY, linewidth=0.6)
            axes.set(xlabel=label, ylabel=_RELEVANCE_LABEL)


def _describe_bars(
    relevances: Sequence[Relevance], named: Sequence[Relevance], length_key: str, error_key: str
) -> dict[str, Any]:
    """Give Matplotlib's arguments for bars with their intervals. Those of the `named` parts are orange."""
    return {
        length_key: [100 * item.mean for item in relevances],
        error_key: [100 * (item.interval[1] - item.mean) if item.interval else 0 for item in relevances],
        "color": [ORANGE if item in named else "#bbbbbb" for item in relevances],
        "error_kw": {"linewidth": 1},
    }


def plot_evoked(
    responses: ClassResponses, electrodes: Sequence[str], window: tuple[float, float], maps: bool, path: Path
) -> None:
    """Plot each class's evoked response at some electrodes.

    With `maps`, add all electrodes at the moment within the decoder's `window` when the classes differ most.
    """
    classes = responses.classes[:MAX_CLASSES]
    evoked = responses.evoked[:MAX_CLASSES]
    times = responses.times
    is_shown = times >= min(window[0], -window[1] / 3)  # so that the time before the cue does not dominate
    moment = np.where(times >= window[0], evoked.var(axis=0).mean(axis=0), -1).argmax()
    with _open_plot(path, 3.8 if maps else 2) as placeholder:
        figure = placeholder.figure
        placeholder.remove()
        panels = figure.subfigures(2 if maps else 1, squeeze=False)[:, 0]
        row = panels[0].subplots(ncols=len(electrodes), sharey=True, squeeze=False)[0]
        for axes, electrode in zip(row, electrodes, strict=True):
            axes.plot(
                times[is_shown], evoked[:, responses.channels.index(electrode), is_shown].T, linewidth=1
            )
            if times[0] < 0 < times[-1]:
                axes.axvline(0, color=GREY, linewidth=0.6)
            axes.set(title=electrode, xlabel="time from the cue (s)")
        row[0].set(ylabel=responses.unit)
        row[-1].legend(row[-1].lines[: len(classes)], classes, loc="upper left", bbox_to_anchor=(1, 1))
        if maps:
            row = panels[1].subplots(ncols=len(classes), squeeze=False)[0]
            limit = np.abs(evoked[..., moment]).max() or 1
            for axes, label, values in zip(row, classes, evoked[..., moment], strict=True):
                image = draw_electrode_values(axes, dict(zip(responses.channels, values, strict=True)), limit)
                axes.set(title=f"{label}, at {times[moment]:.2f} s")
            if image is not None:
                panels[1].colorbar(image, ax=row, shrink=0.8, label=responses.unit)


def plot_power_change(
    responses: ClassResponses, electrodes: Sequence[str], window: tuple[float, float], maps: bool, path: Path
) -> None:
    """Plot each class's ERD/ERS over time and frequency at some electrodes, a class to a row.

    With `maps`, add all electrodes in the mu and the beta band, averaged over the decoder's `window`.
    """
    classes = responses.classes[:MAX_CLASSES]
    frequencies = responses.frequencies
    change = responses.power_change[:MAX_CLASSES]
    at_electrodes = change[:, [responses.channels.index(electrode) for electrode in electrodes]]
    is_in_window = responses.segment_times >= min(max(window[0], 0), responses.segment_times[-1])
    change_by_band = {}
    for low, high in _MAPPED_BANDS if maps else ():
        is_in_band = (frequencies >= low) & (frequencies < high)
        if is_in_band.any():
            change_by_band[f"{low} to {high} Hz"] = change[:, :, is_in_band][..., is_in_window].mean(
                axis=(2, 3)
            )
    limit = max(1, np.percentile(np.abs(at_electrodes), 99.5))
    # Means over a band and a window are smaller than single cells, so the maps have their own scale.
    map_limit = max([0.5, *(np.abs(values).max() for values in change_by_band.values())])

    shape = {"nrows": len(classes), "ncols": len(electrodes) + len(change_by_band)}
    with _open_plot(path, 1 + 1.3 * len(classes), squeeze=False, **shape) as grid:
        course_grid, map_grid = np.hsplit(grid, [len(electrodes)])
        for (row, column), axes in np.ndenumerate(course_grid):
            # As an image, since PDF viewers draw hairlines between the cells of a mesh.
            image = axes.imshow(
                at_electrodes[row, column],
                extent=(*_find_outer_edges(responses.segment_times), *_find_outer_edges(frequencies)),
                origin="lower",
                aspect="auto",
                cmap="RdBu_r",
                clim=(-limit, limit),
            )
            axes.set(title=f"{classes[row]}, {electrodes[column]}", ylabel="frequency (Hz)")
            axes.label_outer()
        course_grid[-1, len(electrodes) // 2].set(xlabel="time from the cue (s)")
        colour_bar = {"location": "bottom", "label": "change of power (dB)"}
        axes.figure.colorbar(image, ax=course_grid, aspect=45, **colour_bar)
        map_image = None
        for (row, column), axes in np.ndenumerate(map_grid):
            band, values = list(change_by_band.items())[column]
            by_electrode = dict(zip(responses.channels, values[row], strict=True))
            map_image = draw_electrode_values(axes, by_electrode, map_limit)
            axes.set(title=band)
        if map_image is not None:
            axes.figure.colorbar(map_image, ax=map_grid, aspect=30, **colour_bar)


def _find_outer_edges(centres: np.ndarray) -> tuple[float, float]:
    """Find where a row of equally wide cells begins and ends, from their centres."""
    half_width = (centres[1] - centres[0]) / 2 if len(centres) > 1 else 0.5
    return centres[0] - half_width, centres[-1] + half_width


def plot_patterns(patterns: Sequence[Pattern], path: Path) -> None:
    """Plot the activation patterns, in one row or two."""
    n_rows = 1 if len(patterns) <= 4 else 2
    n_columns = -(-len(patterns) // n_rows)
    with _open_plot(
        path, 1.8 * n_rows, 1.75 * n_columns, nrows=n_rows, ncols=n_columns, squeeze=False
    ) as grid:
        for axes, pattern in zip(grid.flat, patterns, strict=False):
            draw_electrode_values(axes, pattern.electrodes, limit=1)
            similarity = "" if pattern.similarity is None else f" ({pattern.similarity:.2f})"
            axes.set_title(pattern.name + similarity, fontsize=9)
        for axes in grid.flat[len(patterns) :]:
            axes.remove()


def plot_frequency_responses(patterns: Sequence[Pattern], path: Path) -> None:
    """Plot the gain of each learnt temporal filter against frequency, one curve below the other."""
    with _open_plot(path, 0.7 + 0.25 * len(patterns)) as axes:
        for index, pattern in enumerate(patterns):
            assert pattern.gains is not None
            axes.fill_between(
                pattern.frequencies, -index, 0.9 * pattern.gains - index, color=BLUE, linewidth=0
            )
        axes.set_yticks(0.4 - np.arange(len(patterns)), [pattern.name for pattern in patterns])
        axes.set(xlabel="frequency (Hz)", ylabel="gain", xmargin=0)
