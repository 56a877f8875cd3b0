"""Putting a benchmark's tests into words and tables, for the terminal and for report.html."""

from collections.abc import Sequence

from bcibench.metrics.benchmark import Benchmark
from bcibench.metrics.formatting import display_scale
from bcibench.metrics.pairwise import MethodPair
from bcibench.reports.paper.table import (
    COST_COLUMNS,
    build_paper_table,
    format_difference,
    label_method,
    make_stars,
)
from bcibench.reports.result import Report, TextTable

_MAX_VERDICTS = 10


def format_p_value(p: float | None) -> str:
    """Write a p-value with two significant digits, or more where it would be rounded to a threshold."""
    if p is None:
        return ""
    text = f"{p:.2g}"
    return f"{p:.4g}" if float(text) in (0.05, 0.01, 0.001) else text


def list_verdicts(benchmark: Benchmark) -> list[str]:
    """Say which differences are significant: over all datasets together if there are several, and on each."""
    verdicts = []
    if benchmark.overall:
        verdicts += _word_family(benchmark, benchmark.overall, "Over the datasets together")
    for dataset in benchmark.datasets:
        pairs = [pair for pair in benchmark.pairs if pair["dataset"] == dataset.name]
        verdicts += _word_family(benchmark, pairs, f"On {dataset.name}")
    if any(pair["p"] is not None and not pair["better"] for pair in [*benchmark.overall, *benchmark.pairs]):
        verdicts.append("Where no difference was found, the methods may still differ.")
    return verdicts


def _word_family(benchmark: Benchmark, pairs: Sequence[MethodPair], where: str) -> list[str]:
    """Write a sentence for each method that is significantly better than some others."""
    if not any(pair["p"] is not None for pair in pairs):
        return []
    sentences = []
    for method in benchmark.methods:
        beaten = [_word_beaten_method(benchmark, pair) for pair in pairs if pair["better"] == method]
        if beaten:
            sentences.append(
                f"{where}, {label_method(benchmark, method)} is better than {' and '.join(beaten)}."
            )
    if not sentences:
        subject = f"no method differs significantly from {benchmark.reference}"
        return [f"{where}, {subject if benchmark.reference else 'no two methods differ significantly'}."]
    if len(sentences) > _MAX_VERDICTS:
        return [*sentences[:_MAX_VERDICTS], f"{where}, there are more differences in the tables of tests."]
    return sentences


def _word_beaten_method(benchmark: Benchmark, pair: MethodPair) -> str:
    """Name the worse method of a significant pair, with the p-value."""
    favours_a = pair["better"] == pair["a"]
    remark = ""
    effect = pair["effect_size"]
    if effect is not None and (effect > 0) != favours_a:  # a few subjects pull the mean the other way
        remark = "; in most subjects, but not in the mean"
    worse = label_method(benchmark, pair["b"] if favours_a else pair["a"])
    return f"{worse} (corrected p = {format_p_value(pair['p_holm'])}{remark})"


def tabulate_overall_tests(benchmark: Benchmark) -> TextTable:
    """Make a table with a row for each pair's test over all datasets."""
    rows = [
        [pair["a"], pair["b"], len(pair["datasets"]), pair["n_subjects"], *_format_test(pair)]
        for pair in benchmark.overall
    ]
    return TextTable(["a", "b", "datasets", "subjects", "Cohen's d", "p", "corrected p"], rows)


def tabulate_dataset_tests(benchmark: Benchmark) -> TextTable:
    """Make a table with a row for each pair's test on each dataset."""
    metric_of_dataset = {dataset.name: dataset.metric for dataset in benchmark.datasets}
    rows = []
    for pair in benchmark.pairs:
        metric = metric_of_dataset[pair["dataset"]]
        difference = format_difference(metric, pair["difference"])
        if display_scale(metric) == 100:
            difference += " points"
        interval = ""
        if pair["low"] is not None and pair["high"] is not None:
            interval = (
                f"{format_difference(metric, pair['low'])} to {format_difference(metric, pair['high'])}"
            )
        rows.append([pair["dataset"], pair["a"], pair["b"], difference, interval, *_format_test(pair)])
    return TextTable(["dataset", "a", "b", "a less b", "95% interval", "Cohen's d", "p", "corrected p"], rows)


def _format_test(pair: MethodPair) -> list[str]:
    effect = "" if pair["effect_size"] is None else f"{pair['effect_size']:+.2f}"
    return [effect, format_p_value(pair["p"]), format_p_value(pair["p_holm"]) + make_stars(pair)]


def build_benchmark_report(benchmark: Benchmark) -> Report:
    """Lay out what `compare` prints for several datasets: the scores, the costs, and the overall tests."""
    table = build_paper_table(benchmark)
    texts = [table.units, *([str(entry) for entry in row] for row in table.rows)]
    first_cost = len(table.header) - len(COST_COLUMNS)
    report: Report = [
        table.caption,
        TextTable(table.header[:first_cost], [row[:first_cost] for row in texts]),
        "",
        TextTable(
            [table.header[0], *table.header[first_cost:]], [[row[0], *row[first_cost:]] for row in texts]
        ),
        *table.notes,
    ]
    if benchmark.overall:
        report += [
            "\nOver the datasets together (Stouffer's method, two-sided)",
            tabulate_overall_tests(benchmark),
        ]
    return report
