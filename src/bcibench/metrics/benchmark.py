"""The scores and tests of several methods on several datasets, from which `bcibench compare` reports.

A *cell* is one method on one dataset, with a run for each seed. `workflows/comparing/` sorts the user's runs
into cells, `score_benchmark` scores and tests them, and `reports/paper/` presents the `Benchmark`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from bcibench.metrics.pairwise import (
    DatasetPair,
    MethodPair,
    OverallPair,
    combine_over_datasets,
    compare_within_datasets,
    compute_mean_ranks,
)
from bcibench.metrics.ranking import ScoredRun, choose_common_metric, merge_repeats, score_subjects
from bcibench.metrics.registry import MetricOrAuto
from bcibench.metrics.statistics import PairedTestName


@dataclass(frozen=True)
class Cost:
    """What a method costs on one dataset. Whatever is not known is None."""

    parameters: int | None = None
    """How many numbers the model learnt: the median over folds and seeds."""
    multiply_adds: int | None = None
    """Those of a network's convolutions and matrix products for one window, computed layer by layer."""
    train_seconds: float | None = None
    """The time to train one fold: the median over folds and seeds."""
    latency_seconds: float | None = None
    """The median time from one filtered window to its probabilities, on one thread of this machine."""


@dataclass(frozen=True)
class BenchmarkCell:
    """One method on one dataset."""

    method: str
    dataset: str
    runs: list[ScoredRun]
    """A run for each seed."""
    cost: Cost = field(default_factory=Cost)
    trains_itself: bool | None = None
    """Whether a user's network has its own training step and optimiser; None if its class was not seen."""

    @property
    def summary(self) -> Mapping[str, Any]:
        """The result.json of the first run. That of `bcibench predict` has no `config` and no `folds`."""
        return self.runs[0].summary

    @property
    def is_network(self) -> bool:
        return is_network_run(self.runs[0])


def is_network_run(run: ScoredRun) -> bool:
    """Whether the run trained a neural network, rather than a classical model."""
    return any(fold.get("epochs") for fold in run.summary.get("folds", ()))


@dataclass(frozen=True)
class DatasetScores:
    """The scores of all methods that were run on one dataset."""

    name: str
    metric: str
    metric_reason: str
    synthetic: bool
    scores: pd.DataFrame
    """(subjects, methods): each subject's score, averaged over the seeds."""

    @property
    def best_methods(self) -> list[str]:
        """The method with the highest mean over subjects, or several if they tie."""
        means = self.scores.mean().round(12)
        return list(means.index[means == means.max()])


@dataclass(frozen=True)
class Benchmark:
    """Methods by datasets, with the tests between the methods."""

    methods: list[str]
    """Their names: the reference first, and the others from the best to the worst."""
    datasets: list[DatasetScores]
    cells: list[BenchmarkCell]
    """By dataset, and within each in the order of `methods`. A method may lack some datasets."""
    test: PairedTestName
    reference: str | None
    """The method against which each other is tested; None if all pairs are."""
    pairs: list[DatasetPair]
    """The tests within each dataset."""
    overall: list[OverallPair]
    """The tests over all datasets; empty if there is only one."""
    mean_ranks: pd.Series
    """By method, over the datasets that have all methods; empty if none has."""

    @property
    def synthetic(self) -> bool:
        """Whether any dataset is simulated."""
        return any(dataset.synthetic for dataset in self.datasets)

    @property
    def complete_datasets(self) -> list[DatasetScores]:
        """The datasets on which every method was run."""
        return [dataset for dataset in self.datasets if len(dataset.scores.columns) == len(self.methods)]

    def find_cell(self, method: str, dataset: str) -> BenchmarkCell | None:
        return next((cell for cell in self.cells if (cell.method, cell.dataset) == (method, dataset)), None)

    def find_pair(self, first: str, second: str, dataset: str | None = None) -> MethodPair | None:
        """Find the test of two methods, in either order, on a dataset or else over all datasets."""
        candidates: Sequence[MethodPair] = self.overall
        if dataset is not None:
            candidates = [pair for pair in self.pairs if pair["dataset"] == dataset]
        return next((pair for pair in candidates if {pair["a"], pair["b"]} == {first, second}), None)


def score_benchmark(
    cells: Sequence[BenchmarkCell],
    test: PairedTestName = "wilcoxon",
    metric: MetricOrAuto = "auto",
    reference: str | None = None,
) -> Benchmark:
    """Score each subject in every cell, and test the methods. `auto` chooses each dataset's metric."""
    dataset_names = list(dict.fromkeys(cell.dataset for cell in cells))
    unordered = [
        _score_dataset([cell for cell in cells if cell.dataset == name], metric) for name in dataset_names
    ]
    methods = _order_methods(unordered, reference)

    datasets = []
    for dataset in unordered:
        columns = [method for method in methods if method in dataset.scores]
        datasets.append(replace(dataset, scores=dataset.scores[columns]))
    tables = {dataset.name: dataset.scores for dataset in datasets}
    pairs = compare_within_datasets(tables, test, reference)
    return Benchmark(
        methods=methods,
        datasets=datasets,
        cells=sorted(cells, key=lambda cell: (dataset_names.index(cell.dataset), methods.index(cell.method))),
        test=test,
        reference=reference,
        pairs=pairs,
        overall=combine_over_datasets(pairs, methods, reference) if len(datasets) > 1 else [],
        mean_ranks=compute_mean_ranks(tables, methods),
    )


def _score_dataset(cells: Sequence[BenchmarkCell], requested_metric: MetricOrAuto) -> DatasetScores:
    """Score the subjects in the cells of one dataset."""
    runs = [run for cell in cells for run in cell.runs]
    metric, reason = choose_common_metric(runs, requested_metric)
    scores = score_subjects([merge_repeats(cell.runs) for cell in cells], metric)
    scores = scores.set_axis([cell.method for cell in cells], axis=1)
    return DatasetScores(cells[0].dataset, metric, reason, any(run.synthetic for run in runs), scores)


def _order_methods(datasets: Sequence[DatasetScores], reference: str | None) -> list[str]:
    """Sort the methods by their mean rank, and then by their mean score, with the reference first."""
    means = pd.concat(
        [dataset.scores.mean().round(12) for dataset in datasets], axis=1
    )  # (methods, datasets)
    complete = means.dropna(axis=1)
    ranks = (means if complete.empty else complete).rank(ascending=False).mean(axis=1)
    return sorted(means.index, key=lambda name: (name != reference, ranks[name], -means.loc[name].mean()))
