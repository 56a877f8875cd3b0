"""Laying out the table of a paper: methods by datasets, with marks of significance, mean rank and cost.

The result is a `PaperTable` of plain texts, which the terminal, Markdown, LaTeX and HTML all show.
"""

from collections.abc import Callable
from dataclasses import dataclass

from bcibench.metrics.benchmark import Benchmark, DatasetScores
from bcibench.metrics.formatting import axis_title, format_score, metric_title
from bcibench.metrics.pairwise import MethodPair
from bcibench.metrics.statistics import subtract_scores

MISSING = "–"
TEST_TITLES = {"wilcoxon": "Wilcoxon signed-rank test", "permutation": "sign-flip permutation test"}

# For each key of result.json that says a method has seen test data: its mark, and what that means.
_TEST_DATA_MARKS = {
    "uses_unlabelled_test_data": ("†", "Used the tested people's trials, without their labels."),
    "uses_earlier_test_labels": ("‡", "Learnt from each test trial's label after predicting it."),
}


@dataclass(frozen=True)
class TableEntry:
    """What stands in one place of the table."""

    text: str
    bold: bool = False
    change: str = ""
    """The difference from the reference, such as "+2.3"."""
    mark: str = ""
    """Stars or a dagger, which are set as a superscript."""

    def __str__(self) -> str:
        return f"{self.text} ({self.change}){self.mark}" if self.change else f"{self.text}{self.mark}"


@dataclass(frozen=True)
class PaperTable:
    """A row for each method. The columns are its name, its scores, and then its costs."""

    caption: str
    header: list[str]
    units: list[str]
    """A second line for each heading, such as "accuracy %, n = 9"."""
    rows: list[list[TableEntry]]
    notes: list[str]


def format_count(count: float) -> str:
    """Write a count with three digits, as in 950, 6.47k or 1.2M."""
    rounded = float(f"{count:.3g}")
    for size, suffix in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if rounded >= size:
            return f"{rounded / size:g}{suffix}"
    return f"{rounded:g}"


def _format_time(value: float) -> str:
    """Write a time with two significant digits, which is as far as a measured time can be trusted."""
    rounded = float(f"{value:.2g}")
    return f"{rounded:.1f}" if 1 <= rounded < 10 else f"{rounded:g}"


@dataclass(frozen=True)
class CostColumn:
    """How one field of `Cost` is shown."""

    field: str
    title: str
    unit: str
    scale: float
    """The factor from the stored value to the unit."""
    format: Callable[[float], str]


COST_COLUMNS = (
    CostColumn("parameters", "parameters", "", 1, format_count),
    CostColumn("multiply_adds", "multiply-adds", "per window", 1, format_count),
    CostColumn("train_seconds", "training", "s per fold", 1, _format_time),
    CostColumn("latency_seconds", "latency", "ms per window", 1000, _format_time),
)


def build_paper_table(benchmark: Benchmark) -> PaperTable:
    """Lay out the scores and costs of all methods."""
    has_ranks = len(benchmark.datasets) > 1
    header = ["method", *(dataset.name for dataset in benchmark.datasets)]
    units = ["", *(f"{axis_title(each.metric)}, n = {len(each.scores)}" for each in benchmark.datasets)]
    if has_ranks:
        header.append("mean rank")
        units.append("")
    header += [column.title for column in COST_COLUMNS]
    units += [column.unit for column in COST_COLUMNS]

    rows = []
    for method in benchmark.methods:
        row = [TableEntry(method, mark=mark_use_of_test_data(benchmark, method))]
        row += [_make_score_entry(benchmark, dataset, method) for dataset in benchmark.datasets]
        if has_ranks:
            row.append(_make_rank_entry(benchmark, method))
        rows.append([*row, *(_make_cost_entry(benchmark, method, column) for column in COST_COLUMNS)])
    return PaperTable(_write_caption(benchmark), header, units, rows, _write_notes(benchmark, rows))


def mark_use_of_test_data(benchmark: Benchmark, method: str) -> str:
    """Give the daggers for a method that has seen test data on any dataset; usually there are none."""
    summaries = [cell.summary for cell in benchmark.cells if cell.method == method]
    return "".join(
        mark for key, (mark, _) in _TEST_DATA_MARKS.items() if any(each.get(key) for each in summaries)
    )


def label_method(benchmark: Benchmark, method: str) -> str:
    """Give a method's name with its daggers, for a figure or a sentence."""
    return method + mark_use_of_test_data(benchmark, method)


def make_stars(pair: MethodPair | None) -> str:
    """Give one to three stars for a significant test, by its corrected p-value."""
    if pair is None or pair["better"] is None or pair["p_holm"] is None:
        return ""
    return "*" * (1 + (pair["p_holm"] < 0.01) + (pair["p_holm"] < 0.001))


def format_difference(metric: str, difference: float) -> str:
    """Write a difference of scores with its sign, such as "+2.3" or "−0.4"."""
    return format_score(metric, difference + 0.0, sign="+").replace("-", "−")  # adding 0 turns -0.0 into 0.0


def _make_score_entry(benchmark: Benchmark, dataset: DatasetScores, method: str) -> TableEntry:
    """Write a method's mean and spread, marked by its test against the reference or the best."""
    if method not in dataset.scores:
        return TableEntry(MISSING)
    scores = dataset.scores[method]
    spread = scores.std() if len(scores) > 1 else None
    change = ""
    if benchmark.reference in dataset.scores and method != benchmark.reference:
        differences = subtract_scores(scores.to_numpy(), dataset.scores[benchmark.reference].to_numpy())
        change = format_difference(dataset.metric, differences.mean())
    pair = benchmark.find_pair(method, benchmark.reference or dataset.best_methods[0], dataset.name)
    is_best = method in dataset.best_methods and len(dataset.scores.columns) > 1
    return TableEntry(format_score(dataset.metric, scores.mean(), spread), is_best, change, make_stars(pair))


def _make_rank_entry(benchmark: Benchmark, method: str) -> TableEntry:
    """Write a method's mean rank, marked by its overall test against the first method."""
    stars = make_stars(benchmark.find_pair(method, benchmark.methods[0]))
    ranks = benchmark.mean_ranks
    if ranks.empty:
        return TableEntry(MISSING, mark=stars)
    return TableEntry(f"{ranks[method]:.2f}", len(ranks) > 1 and ranks[method] == ranks.min(), mark=stars)


def _make_cost_entry(benchmark: Benchmark, method: str, column: CostColumn) -> TableEntry:
    """Write one cost of a method: its range over the datasets, since it depends on their size."""
    values = [getattr(cell.cost, column.field) for cell in benchmark.cells if cell.method == method]
    if None in values:
        return TableEntry(MISSING)
    ends = [column.format(column.scale * value) for value in (min(values), max(values))]
    return TableEntry("–".join(dict.fromkeys(ends)))


def _write_caption(benchmark: Benchmark) -> str:
    metrics = {dataset.metric for dataset in benchmark.datasets}
    score = metric_title(metrics.pop()) if len(metrics) == 1 else "score"
    caption = f"Test {score}, as the mean ± the standard deviation over n subjects"
    seed_counts = {len(cell.runs) for cell in benchmark.cells}
    if seed_counts != {1}:
        seeds = f"{seed_counts.pop()} seeds" if len(seed_counts) == 1 else "the seeds"
        caption += f", after averaging {seeds}"
    if all(dataset.synthetic for dataset in benchmark.datasets):
        return f"{caption}. The data is synthetic."
    return f"{caption}. Some of the data is synthetic." if benchmark.synthetic else f"{caption}."


def _write_notes(benchmark: Benchmark, rows: list[list[TableEntry]]) -> list[str]:
    """Explain the brackets, the marks and the costs."""
    notes = []
    if benchmark.reference:
        notes.append(f"In brackets: the difference from {benchmark.reference}.")
    n_tests = sum(pair["p"] is not None for pair in benchmark.pairs)
    if n_tests:
        notes.append(
            f"Stars: differs from {benchmark.reference or 'the best mean of its column'} (* p < 0.05, "
            f"** p < 0.01, *** p < 0.001; {TEST_TITLES[benchmark.test]}, paired by subject; Holm's "
            f"correction over {n_tests} {'test' if n_tests == 1 else 'tests'})."
        )
    if any(pair["p"] is not None for pair in benchmark.overall):
        notes.append(f"Stars on a mean rank: differs from {benchmark.methods[0]} over the datasets together.")
    if 0 < len(benchmark.complete_datasets) < len(benchmark.datasets):
        names = ", ".join(dataset.name for dataset in benchmark.complete_datasets)
        notes.append(f"The mean rank is over the datasets that have all methods: {names}.")
    notes += [
        f"{mark} {text}"
        for mark, text in _TEST_DATA_MARKS.values()
        if any(mark in row[0].mark for row in rows)
    ]
    if len(benchmark.datasets) > 1:
        notes.append("A cost is given as its range over the datasets.")
    if any(entry.text == MISSING for row in rows for entry in row):
        notes.append("A dash stands for what was not run or is not known.")
    return notes
