"""The table that `bcibench reproduce` shows: bcibench's figures beside those that a study published.

Each cell of the published table, such as the accuracy with 16 electrodes and two classes, is a
`ComparisonEntry`, and gets a line of its own here. The workflows in `workflows/tables/` fill the entries
in. This file writes them as text, Markdown, CSV, LaTeX and a plot.

A "figure" here is a number, not a plot, and "ours" is the figure that bcibench obtained. The published
table's rows and columns become the first two columns of ours:

    row   column     ours (accuracy, %)  published  difference
    16    2 classes  77.8 ± 7.4          78.75      -1.0

A table without any published figure, such as a user's own, is shown in its own rows and columns instead.
"""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bcibench.reports.figures import BLUE, ORANGE, make_axis_logarithmic, open_figure
from bcibench.reports.result import Report, TextTable, format_report
from bcibench.reports.tables import escape_markdown, format_latex_table, format_markdown_table
from bcibench.utils.files import write_csv, write_text

# Figures of this size, such as trials a second, are written without decimals. They may stand beside a few
# milliseconds in the same table, so they also call for a logarithmic axis.
_LARGE_FIGURE = 1000


@dataclass
class ComparisonEntry:
    """One cell of a published table, with bcibench's figure for it. Figures are in the table's `unit`."""

    row: str
    """The name of the cell's row in the published table."""
    column: str
    """The name of the cell's column in the published table."""
    published: float | None = None
    """The published figure; None if there is none for this cell."""
    ours: float | None = None
    """bcibench's figure; None if there is none, and `status` then says why."""
    spread: float | None = None
    """How much `ours` varies. The table's `spread` says what this is, such as a standard deviation."""
    comparable: bool = True
    """False if `ours` is not comparable with `published`, as when the dataset or the hardware is another."""
    status: str = "finished"
    """What is shown in place of a missing figure, such as "data absent", "not run" or "failed"."""
    reason: str = ""
    """A remark for below the table, such as why the figure is missing, or that it is at chance."""
    n_subjects: int | None = None
    """The number of subjects in the data that `ours` comes from."""
    run_id: str | None = None
    """The id of the MLflow run that `ours` comes from."""
    reused: bool = False
    """Whether the result was taken from an earlier training, and not trained again."""
    by_seed: list[float] | None = None
    """If the cell was repeated with several seeds: each seed's figure, of which `ours` is the mean."""
    run_ids: list[str | None] | None = None
    """If the cell was repeated with several seeds: the id of each seed's MLflow run."""

    @property
    def difference(self) -> float | None:
        """Our figure less the published one; None if either is missing, or they cannot be compared."""
        if self.ours is None or self.published is None or not self.comparable:
            return None
        return self.ours - self.published


@dataclass
class ComparisonTable:
    """A published table with bcibench's figure for each of its cells, and the remarks that go below it."""

    name: str
    """The name by which `bcibench reproduce` knows the table, such as "physionet_channels"."""
    title: str
    """The heading above the table."""
    entries: list[ComparisonEntry]
    """The cells, in the order in which they are shown."""
    departures: list[str]
    """How our data, settings or hardware differ from the published study's, as sentences."""
    notes: list[str] = field(default_factory=list)
    """Further remarks, such as the choices that were made where the study leaves a point open."""
    unit: str = "accuracy, %"
    """What the figures are, as a column's heading says it."""
    spread: str = "standard deviation over folds"
    """What the number after a ± is."""
    digits: int = 1
    """The number of decimals with which our figures are shown. Those from 1000 up get none."""
    has_published_figures: bool = True
    """False for a table that reproduces nothing, such as a user's own."""
    hint: str = ""
    """What to do next. It is printed after the remarks, and is not written to the files."""

    @property
    def is_reproduction(self) -> bool:
        """Whether there are no `departures`, and every entry with a published figure has ours too."""
        if self.departures or not self.has_published_figures:
            return False
        return all(entry.ours is not None for entry in self.entries if entry.published is not None)

    def header(self) -> list[str]:
        """The headings above the lines that `rows` gives."""
        if not self.has_published_figures:
            return [self.unit, *dict.fromkeys(entry.column for entry in self.entries)]
        return ["row", "column", f"ours ({self.unit})", "published", "difference"]

    def rows(self) -> list[list[str]]:
        """The body of the table that is shown: for each entry, the texts of one line."""
        if self.has_published_figures:
            return [self._format_entry(entry) for entry in self.entries]
        texts = {(entry.row, entry.column): self._format_our_figure(entry) for entry in self.entries}
        row_names = dict.fromkeys(entry.row for entry in self.entries)
        return [[row, *(texts.get((row, column), "") for column in self.header()[1:])] for row in row_names]

    def remarks(self) -> list[str]:
        """The sentences below the table. With published figures, the first says if it reproduces them."""
        remarks = [*self.departures, *self._list_reasons()]
        if self.is_reproduction:
            remarks.insert(
                0, "This was run with the study's data and settings, apart from any choices noted below."
            )
        elif self.has_published_figures:
            remarks.insert(0, "This is not a reproduction of the published figures.")
        if any(self._shows_spread(entry) for entry in self.entries):
            remarks.append(f"± is the {self.spread}.")
        if any(entry.by_seed and not self._shows_spread(entry) for entry in self.entries):
            remarks.append("A figure without ± was the same with every seed.")
        return [*remarks, *self.notes]

    def report(self) -> Report:
        """The title, the table and the remarks, for a `Result` to show in a terminal or a notebook."""
        remarks = "\n".join(f"- {remark}" for remark in self.remarks())
        report: Report = [f"{self.title}\n", TextTable(self.header(), self.rows()), f"\n{remarks}"]
        return [*report, self.hint] if self.hint else report

    def text(self) -> str:
        """The title, the table and the remarks, as plain text."""
        return format_report(self.report())

    def summary(self) -> dict[str, Any]:
        """The table as a dict, as it is stored in result.json. The entries are under `cells`."""
        return {
            "table": self.name,
            "unit": self.unit,
            "is_reproduction": self.is_reproduction,
            "departures": self.departures,
            "notes": self.notes,
            "cells": [{**asdict(entry), "difference": entry.difference} for entry in self.entries],
        }

    def write(self, out: Path) -> list[Path]:
        """Write table.md, table.tex, table.csv and table.png into the folder `out`. Returns their paths."""
        write_text(out / "table.md", self._format_markdown())
        write_text(
            out / "table.tex", format_latex_table(self.header(), self.rows(), self.title, self.remarks())
        )
        cells = pd.DataFrame(self.summary()["cells"])
        cells = cells.assign(unit=self.unit, is_reproduction=self.is_reproduction)
        write_csv(out / "table.csv", cells.drop(columns=["by_seed", "run_ids"]))  # those two hold lists
        self._plot(out / "table.png")
        return [out / f"table.{suffix}" for suffix in ("md", "tex", "csv", "png")]

    def _format_entry(self, entry: ComparisonEntry) -> list[str]:
        """Write an entry as a row of the table, beside the published figure."""
        published_figure = "" if entry.published is None else f"{entry.published:g}"
        difference = self._format_figure(entry.difference, sign="+")
        return [entry.row, entry.column, self._format_our_figure(entry), published_figure, difference]

    def _format_our_figure(self, entry: ComparisonEntry) -> str:
        """Write our figure with its spread. The entry's status stands in for a figure that is missing."""
        if self._shows_spread(entry):
            return f"{self._format_figure(entry.ours)} ± {self._format_figure(entry.spread)}"
        return self._format_figure(entry.ours) or entry.status

    def _shows_spread(self, entry: ComparisonEntry) -> bool:
        """Whether an entry has a spread to show. Seeds that make no difference would only give ± 0.0."""
        if entry.by_seed and self._format_figure(entry.spread) == self._format_figure(0):
            return False
        return entry.spread is not None

    def _format_figure(self, value: float | None, sign: str = "") -> str:
        """Write a figure with the table's decimals, or "" for None. `sign="+"` shows a plus sign too."""
        if value is None:
            return ""
        digits = self.digits if abs(value) < _LARGE_FIGURE else 0
        return f"{value:{sign}.{digits}f}"

    def _list_reasons(self) -> list[str]:
        """A remark for each different `reason` of the entries, which names the first entry that has it."""
        entries_by_reason: dict[str, list[ComparisonEntry]] = {}
        for entry in self.entries:
            if entry.reason:
                entries_by_reason.setdefault(entry.reason, []).append(entry)
        remarks = []
        for reason, entries in entries_by_reason.items():
            cell_names = f"{entries[0].row}, {entries[0].column}"
            if len(entries) > 1:
                cell_names += f" and {len(entries) - 1} more"
            remarks.append(f"{cell_names}: {reason}")
        return remarks

    def _format_markdown(self) -> str:
        """The content of table.md: the title, the table, and the remarks as a list."""
        table = format_markdown_table(self.header(), self.rows())
        remarks = "\n".join(f"- {escape_markdown(remark)}" for remark in self.remarks())
        return f"# {escape_markdown(self.title)}\n\n{table}\n\n{remarks}\n"

    def _make_plot_title(self) -> str:
        if self.has_published_figures:
            return self.name if self.is_reproduction else f"{self.name} (not a reproduction)"
        is_synthetic = any("is synthetic" in note for note in self.notes)
        return f"{self.name} (synthetic data)" if is_synthetic else self.name

    def _plot(self, path: Path) -> None:
        """Plot our figure, with its spread, and the published one, on a line for each entry."""
        # As a float, None becomes NaN, which is not drawn.
        our_figures = np.array([entry.ours for entry in self.entries], float)
        spreads = np.array([entry.spread for entry in self.entries], float)
        published_figures = np.array([entry.published for entry in self.entries], float)
        tick_labels = []
        for entry in self.entries:
            label = f"{entry.row}, {entry.column}"
            if entry.ours is None:
                label += f" ({entry.status})"
            tick_labels.append(label)

        y_positions = np.arange(len(self.entries))
        with open_figure(path, height=1.4 + 0.27 * len(y_positions)) as axes:
            axes.errorbar(
                our_figures, y_positions, xerr=np.nan_to_num(spreads), fmt="o", color=BLUE, label="ours"
            )
            if self.has_published_figures:
                axes.plot(
                    published_figures, y_positions, "D", color=ORANGE, fillstyle="none", label="published"
                )
                axes.figure.legend(loc="outside lower center", ncols=2)
            axes.set_yticks(y_positions, tick_labels)
            axes.set(xlabel=self.unit, ylim=(len(y_positions) - 0.5, -0.5))  # the first entry at the top
            axes.set_title(self._make_plot_title())
            if np.any(our_figures > _LARGE_FIGURE) or np.any(published_figures > _LARGE_FIGURE):
                make_axis_logarithmic(axes.xaxis)
            axes.grid(alpha=0.25)
