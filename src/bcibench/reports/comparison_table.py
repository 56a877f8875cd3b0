"""Our figures beside the published ones, as text, Markdown, CSV, LaTeX and a plot."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bcibench.reports.figures import BLUE, ORANGE, figure, log_axis
from bcibench.reports.result import Report, TextTable, as_text
from bcibench.reports.tables import latex_table, markdown_table, markdown_text
from bcibench.utils.files import write_csv, write_text


@dataclass
class Entry:
    row: str
    column: str
    published: float | None = None
    ours: float | None = None
    spread: float | None = None
    comparable: bool = True
    """False if ours comes from other data or hardware, so that a difference would mean nothing."""
    status: str = "finished"
    """Or: data absent, not run, failed."""
    reason: str = ""
    n_subjects: int | None = None
    run_id: str | None = None
    reused: bool = False
    by_seed: list[float] | None = None
    """If the cell was repeated: each seed's figure, of which `ours` is the mean."""
    run_ids: list[str | None] | None = None

    @property
    def difference(self) -> float | None:
        if self.ours is None or self.published is None or not self.comparable:
            return None
        return self.ours - self.published


@dataclass
class ComparisonTable:
    name: str
    title: str
    entries: list[Entry]
    departures: list[str]
    """How this run differs from the study. Empty only for a true reproduction."""
    notes: list[str] = field(default_factory=list)
    unit: str = "accuracy, %"
    spread: str = "standard deviation over folds"
    digits: int = 1

    @property
    def is_reproduction(self) -> bool:
        return not self.departures and all(
            e.ours is not None for e in self.entries if e.published is not None
        )

    def header(self) -> list[str]:
        return ["row", "column", f"ours ({self.unit})", "published", "difference"]

    def rows(self) -> list[list[str]]:
        def number(value: float | None, sign: str = "") -> str:
            return "" if value is None else f"{value:{sign}.{self.digits if abs(value) < 1000 else 0}f}"

        def ours(entry: Entry) -> str:
            return number(entry.ours) + ("" if entry.spread is None else f" ± {number(entry.spread)}")

        return [
            [
                entry.row,
                entry.column,
                ours(entry) or entry.status,
                "" if entry.published is None else f"{entry.published:g}",
                number(entry.difference, "+"),
            ]
            for entry in self.entries
        ]

    def remarks(self) -> list[str]:
        verdict = "Run with the study's data and settings, up to the choices below."
        if not self.is_reproduction:
            verdict = "This is not a reproduction of the published figures."
        reasons: dict[str, list[Entry]] = {}
        for entry in self.entries:
            if entry.reason:
                reasons.setdefault(entry.reason, []).append(entry)
        remarks = [verdict, *self.departures]
        for reason, (first, *others) in reasons.items():
            more = f" and {len(others)} more" if others else ""
            remarks.append(f"{first.row}, {first.column}{more}: {reason}")
        if any(entry.spread is not None for entry in self.entries):
            remarks.append(f"± is the {self.spread}.")
        return [*remarks, *self.notes]

    def report(self) -> Report:
        remarks = "\n".join(f"- {remark}" for remark in self.remarks())
        return [f"{self.title}\n", TextTable(self.header(), self.rows()), f"\n{remarks}"]

    def text(self) -> str:
        return as_text(self.report())

    def summary(self) -> dict[str, Any]:
        cells = [{**asdict(entry), "difference": entry.difference} for entry in self.entries]
        facts = {"table": self.name, "unit": self.unit, "is_reproduction": self.is_reproduction}
        return {**facts, "departures": self.departures, "notes": self.notes, "cells": cells}

    def write(self, out: Path) -> list[Path]:
        remarks = "\n".join(f"- {markdown_text(remark)}" for remark in self.remarks())
        grid = markdown_table(self.header(), self.rows())
        write_text(out / "table.md", f"# {markdown_text(self.title)}\n\n{grid}\n\n{remarks}\n")
        write_text(out / "table.tex", latex_table(self.header(), self.rows(), self.title, self.remarks()))
        cells = pd.DataFrame(self.summary()["cells"]).assign(
            unit=self.unit, is_reproduction=self.is_reproduction
        )
        write_csv(out / "table.csv", cells.drop(columns=["by_seed", "run_ids"]))
        self._plot(out / "table.png")
        return [out / f"table.{suffix}" for suffix in ("md", "tex", "csv", "png")]

    def _plot(self, path: Path) -> None:
        def values(name: str) -> np.ndarray:
            return np.array([getattr(entry, name) for entry in self.entries], float)

        places = np.arange(len(self.entries))
        with figure(path, 8, 1.8 + 0.27 * len(places)) as axes:
            axes.errorbar(
                values("ours"),
                places,
                xerr=np.nan_to_num(values("spread")),
                fmt="o",
                color=BLUE,
                label="ours",
            )
            axes.plot(values("published"), places, "D", color=ORANGE, fillstyle="none", label="published")
            names = [
                f"{e.row}, {e.column}" + (f" ({e.status})" if e.ours is None else "") for e in self.entries
            ]
            axes.set_yticks(places, names, fontsize=9)
            axes.set(xlabel=self.unit, ylim=(len(places) - 0.5, -0.5))
            axes.set_title(self.name if self.is_reproduction else f"{self.name} (not a reproduction)")
            if np.any(np.r_[values("ours"), values("published")] > 1000):  # milliseconds beside rates
                log_axis(axes.xaxis)
            axes.grid(alpha=0.25)
            axes.figure.legend(loc="outside lower center", ncols=2)
