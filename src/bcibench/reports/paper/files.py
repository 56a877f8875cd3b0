"""Writing all of a benchmark's files for a paper: the tables, the figures, methods.md and report.html."""

import base64
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pandas as pd
from jinja2 import Environment, StrictUndefined

from bcibench.data.identifiers import sort_identifiers
from bcibench.metrics.benchmark import Benchmark
from bcibench.reports.paper import difference_figures, score_figures
from bcibench.reports.paper.methods import write_methods_paragraphs
from bcibench.reports.paper.references import list_references
from bcibench.reports.paper.table import COST_COLUMNS, MISSING, build_paper_table
from bcibench.reports.paper.table_formats import format_as_latex, format_as_markdown
from bcibench.reports.paper.verdicts import list_verdicts, tabulate_dataset_tests, tabulate_overall_tests
from bcibench.reports.result import TextTable
from bcibench.reports.tables import escape_markdown
from bcibench.utils import ledger
from bcibench.utils.files import write_csv, write_text

# By the name of each figure's file: the function that draws it, and its heading on the page.
_FIGURES = {
    "subjects": (score_figures.plot_subjects, "Every subject's score"),
    "scatter": (score_figures.plot_paired_scatter, "Subject by subject"),
    "forest": (difference_figures.plot_forest, "Effect sizes"),
    "critical_difference": (difference_figures.plot_critical_difference, "Mean ranks"),
    "cost": (score_figures.plot_cost, "Score against cost"),
}


def write_paper_files(
    benchmark: Benchmark, warnings: Sequence[str], commands: Sequence[str], out: Path
) -> list[Path]:
    """Write the files into the folder `out`, and return their paths. Each PNG also has a PDF.

    `commands` are the shell commands that repeat the benchmark.
    """
    table = build_paper_table(benchmark)
    write_csv(out / "scores.csv", tabulate_subject_scores(benchmark))
    write_csv(out / "table.csv", pd.DataFrame(list_cell_rows(benchmark)))
    write_text(out / "table.tex", format_as_latex(table))
    write_text(out / "table.md", format_as_markdown(table))

    figure_paths = {}
    for name, (plot, heading) in _FIGURES.items():
        path = out / f"{name}.png"
        ledger.discard(path)  # an earlier comparison may have left a figure that this one does not draw
        plot(benchmark, path)
        if path.exists():
            figure_paths[heading] = path

    paragraphs = write_methods_paragraphs(benchmark)
    references = list_references(" ".join(paragraphs))
    write_text(out / "methods.md", _format_methods(paragraphs, references, warnings, commands))
    template = Path(__file__).with_name("page.html").read_text(encoding="utf-8")
    page = (
        Environment(autoescape=True, undefined=StrictUndefined)
        .from_string(template)
        .render(
            benchmark=benchmark,
            warnings=warnings,
            verdicts=list_verdicts(benchmark),
            table=table,
            images={
                heading: base64.b64encode(path.read_bytes()).decode()
                for heading, path in figure_paths.items()
            },
            overall_tests=tabulate_overall_tests(benchmark),
            dataset_tests=tabulate_dataset_tests(benchmark),
            costs=_tabulate_costs(benchmark),
            paragraphs=paragraphs,
            references=references,
            commands=commands,
            latex=format_as_latex(table),
        )
    )
    write_text(out / "report.html", page)
    names = ("scores.csv", "table.csv", "table.tex", "table.md", "methods.md", "report.html")
    return [*(out / name for name in names), *figure_paths.values()]


def tabulate_subject_scores(benchmark: Benchmark) -> pd.DataFrame:
    """Make scores.csv, in MOABB's columns: a row for each dataset, method and subject.

    A subject's score is over all their tested sessions, which `session` lists, and is the mean over the
    seeds. So MOABB's statistics start from the very numbers that bcibench's do.
    """
    rows = []
    for dataset in benchmark.datasets:
        cells = [cell for cell in benchmark.cells if cell.dataset == dataset.name]
        trials = pd.concat([run.predictions[["subject", "session"]] for run in cells[0].runs])
        sessions = trials.groupby("subject")["session"].agg(lambda names: "+".join(sort_identifiers(names)))
        for cell in cells:
            for subject in sort_identifiers(dataset.scores.index):
                rows.append(
                    {
                        "dataset": dataset.name,
                        "subject": subject,
                        "session": sessions[subject],
                        "pipeline": cell.method,
                        "score": dataset.scores.loc[subject, cell.method],
                        "metric": dataset.metric,
                        "synthetic": dataset.synthetic,
                    }
                )
    return pd.DataFrame(rows)


def list_cell_rows(benchmark: Benchmark) -> list[dict[str, Any]]:
    """Make the rows of table.csv: the table as numbers, with a row for each method on each dataset."""
    rows = []
    for dataset in benchmark.datasets:
        against = benchmark.reference or dataset.best_methods[0]
        for cell in (cell for cell in benchmark.cells if cell.dataset == dataset.name):
            scores = dataset.scores[cell.method]
            pair = benchmark.find_pair(cell.method, against, dataset.name)
            rows.append(
                {
                    "method": cell.method,
                    "dataset": dataset.name,
                    "metric": dataset.metric,
                    "score": float(scores.mean()),
                    "score_std": float(scores.std()) if len(scores) > 1 else None,
                    "n_subjects": len(scores),
                    "n_seeds": len(cell.runs),
                    "is_best": cell.method in dataset.best_methods,
                    "against": against if pair else None,
                    "difference": float((scores - dataset.scores[against]).mean()) if pair else None,
                    "p_holm": pair["p_holm"] if pair else None,
                    "mean_rank": benchmark.mean_ranks.get(cell.method),
                    **asdict(cell.cost),
                    "uses_unlabelled_test_data": bool(cell.summary.get("uses_unlabelled_test_data")),
                    "uses_earlier_test_labels": bool(cell.summary.get("uses_earlier_test_labels")),
                    "synthetic": dataset.synthetic,
                }
            )
    return rows


def _tabulate_costs(benchmark: Benchmark) -> TextTable:
    """Make a table of each method's costs on each dataset."""
    rows = []
    for cell in benchmark.cells:
        row = [cell.dataset, cell.method]
        for column in COST_COLUMNS:
            value = getattr(cell.cost, column.field)
            row.append(MISSING if value is None else column.format(column.scale * value))
        rows.append(row)
    titles = [f"{column.title} ({column.unit})" if column.unit else column.title for column in COST_COLUMNS]
    return TextTable(["dataset", "method", *titles], rows)


def _format_methods(
    paragraphs: Sequence[str], references: Sequence[str], warnings: Sequence[str], commands: Sequence[str]
) -> str:
    """Write the content of methods.md."""
    blocks = ["# Methods", *(escape_markdown(paragraph) for paragraph in paragraphs)]
    for heading, items in (("References", references), ("Caveats", warnings)):
        if items:
            blocks += [f"## {heading}", "\n".join(f"- {escape_markdown(item)}" for item in items)]
    blocks += ["## To repeat it", "In the folder in which `bcibench compare` was run:"]
    return "\n\n".join([*blocks, "\n".join(["```sh", *commands, "```"])]) + "\n"
