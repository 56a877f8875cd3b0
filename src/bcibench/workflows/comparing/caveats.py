"""Listing the reasons why a comparison may say less than it seems to. Each is a sentence for the user."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import combinations

from bcibench.errors import listing
from bcibench.metrics.benchmark import Benchmark
from bcibench.metrics.formatting import metric_title
from bcibench.metrics.pairwise import SIGNIFICANT_BELOW
from bcibench.metrics.ranking import list_tested_trials
from bcibench.reports.paper.table import label_method, mark_use_of_test_data
from bcibench.workflows.comparing.identity import list_people
from bcibench.workflows.stored_runs import StoredRun


def list_caveats(benchmark: Benchmark, runs: Sequence[StoredRun]) -> list[str]:
    """List all that a reader of the benchmark must know. `runs` are the runs that it was made from."""
    return [
        *_warn_of_scores_on_training_data(benchmark),
        *_warn_of_nothing_to_test(benchmark),
        *_warn_of_few_subjects(benchmark),
        *_warn_of_shared_people(benchmark),
        *_warn_of_different_metrics(benchmark),
        *_warn_of_missing_cells(benchmark),
        *_warn_of_unfinished_jobs(runs),
        *_warn_of_unequal_conditions(benchmark),
        *_warn_of_seen_test_data(benchmark),
        *_warn_of_synthetic_data(benchmark),
    ]


def _warn_of_scores_on_training_data(benchmark: Benchmark) -> list[str]:
    """Warn of outputs of `bcibench predict` whose decoder had been trained on the data that it classified."""
    return [
        f"The decoder of {cell.method} was trained on trials that it classified in {cell.dataset}, so its "
        "score there is no test score, and is too high."
        for cell in benchmark.cells
        if cell.summary.get("trained_on_input")
    ]


def _warn_of_nothing_to_test(benchmark: Benchmark) -> list[str]:
    if len(benchmark.methods) > 1:
        return []
    if len(benchmark.datasets) > 1:
        return ["These runs are all of one method, on different trials, so there is nothing to test."]
    return ["These runs differ only in their seed, so they are repeats, and there is nothing to test."]


def _warn_of_few_subjects(benchmark: Benchmark) -> list[str]:
    """Warn of datasets on which not even a difference in every subject would be significant."""
    n_tests = sum(pair["p"] is not None for pair in benchmark.pairs)
    warnings = []
    for dataset in benchmark.datasets:
        n_subjects, n_methods = dataset.scores.shape
        if n_methods < 2:
            continue
        smallest_p = 2 * 0.5**n_subjects  # of either test, two-sided
        subjects = "1 subject" if n_subjects == 1 else f"{n_subjects} subjects"
        where = f" on {dataset.name}" if len(benchmark.datasets) > 1 else ""
        # Holm's factor falls as other tests succeed, so a small dataset may still get a mark.
        has_finding = any(pair["better"] for pair in benchmark.pairs if pair["dataset"] == dataset.name)
        if smallest_p >= SIGNIFICANT_BELOW:
            warnings.append(f"With {subjects}{where} no paired test can reach p < 0.05.")
        elif n_tests * smallest_p >= SIGNIFICANT_BELOW and not has_finding:
            would_help = not benchmark.reference and len(benchmark.methods) > 2
            remedy = " With reference=NAME there are fewer tests." if would_help else ""
            warnings.append(
                f"{subjects}{where} are too few for {n_tests} tests: even a difference in every subject may "
                f"not stay below p = 0.05 after the correction.{remedy}"
            )
    return warnings


def _warn_of_shared_people(benchmark: Benchmark) -> list[str]:
    """Warn of datasets that have people in common, or seem to, if their tests are combined."""
    if not benchmark.overall:
        return []
    runs = {cell.dataset: cell.runs for cell in benchmark.cells}
    people = {dataset: list_people(runs[dataset][0]) for dataset in runs}
    trials = {dataset: list_tested_trials(runs[dataset]) for dataset in runs}
    consequence = "the overall tests take datasets to be independent, so their p-values are too small."
    warnings = []
    for first, second in combinations(runs, 2):
        n_shared = len(people[first] & people[second])
        if n_shared:
            warnings.append(f"{first} and {second} share {n_shared} people: {consequence}")
        elif trials[first] == trials[second]:
            warnings.append(
                f"The trials of {first} and {second} have the same subjects, times and classes. If they are "
                f"versions of the same recordings: {consequence}"
            )
    return warnings


def _warn_of_different_metrics(benchmark: Benchmark) -> list[str]:
    if len({dataset.metric for dataset in benchmark.datasets}) == 1:
        return []
    metrics = listing(f"{metric_title(dataset.metric)} on {dataset.name}" for dataset in benchmark.datasets)
    return [
        f"The datasets are scored by different metrics ({metrics}). Ranks, effect sizes and p-values are "
        "still combined. To use one metric for all, give metric=balanced_accuracy."
    ]


def _warn_of_missing_cells(benchmark: Benchmark) -> list[str]:
    warnings = []
    for method in benchmark.methods:
        missing = [dataset.name for dataset in benchmark.datasets if method not in dataset.scores]
        if missing:
            warnings.append(
                f"{method} has no run on {listing(missing)}: its overall tests, and all mean ranks, leave "
                "out the datasets that it lacks."
            )
    return warnings


def _warn_of_unfinished_jobs(runs: Sequence[StoredRun]) -> list[str]:
    """Name the jobs of a grid, and the cells of a table, that gave no run."""
    parents = {id(run.parent): run.parent for run in runs}
    names = []
    for parent in parents.values():
        names += [job["name"] for job in parent.get("jobs", ()) if job["status"] != "finished"]
        unfinished_cells = [cell for cell in parent.get("cells", ()) if cell["status"] != "finished"]
        names += [f"{cell['row']}, {cell['column']}" for cell in unfinished_cells]
    if not names:
        return []
    return [
        f"These did not finish, and are missing here: {listing((f'{name!r}' for name in names), limit=6)}."
    ]


def _warn_of_unequal_conditions(benchmark: Benchmark) -> list[str]:
    """Warn if the methods on one dataset had different protocols, or different numbers of seeds."""
    warnings = []
    for dataset in benchmark.datasets:
        cells = [cell for cell in benchmark.cells if cell.dataset == dataset.name]
        protocols = dict.fromkeys(cell.runs[0].settings.get("protocol.kind") for cell in cells)
        protocols.pop(None, None)
        if len(protocols) > 1:
            warnings.append(
                f"On {dataset.name} the methods were run under different protocols ({listing(protocols)}), "
                "so a difference may come from the protocol."
            )
        seed_counts = {len(cell.runs) for cell in cells}
        if len(seed_counts) > 1:
            warnings.append(
                f"On {dataset.name} the methods have from {min(seed_counts)} to {max(seed_counts)} seeds."
            )
    return warnings


def _warn_of_seen_test_data(benchmark: Benchmark) -> list[str]:
    """Warn if some methods, but not all, adapted to the tested people's trials."""
    marked = [
        label_method(benchmark, each) for each in benchmark.methods if mark_use_of_test_data(benchmark, each)
    ]
    if len(marked) in (0, len(benchmark.methods)):
        return []
    return [f"{listing(marked)} adapted to the tested people's trials, which the other methods did not see."]


def _warn_of_synthetic_data(benchmark: Benchmark) -> list[str]:
    synthetic_names = [dataset.name for dataset in benchmark.datasets if dataset.synthetic]
    if len(synthetic_names) == len(benchmark.datasets):
        return ["These runs are on synthetic data."]
    return [f"The runs on {listing(synthetic_names)} are on synthetic data."] if synthetic_names else []


def explain_missing_costs(reason_by_method: Mapping[str, str]) -> list[str]:
    """Say why some methods' decoders could not be measured. Methods with the same reason share a sentence."""
    methods_by_reason = defaultdict(list)
    for method, reason in reason_by_method.items():
        methods_by_reason[reason].append(method)
    return [
        f"The multiply-adds and latency of {listing(methods, limit=4)} are missing: {reason}"
        for reason, methods in methods_by_reason.items()
    ]
