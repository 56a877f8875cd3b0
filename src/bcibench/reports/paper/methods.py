"""Writing the methods paragraph of a benchmark, from the result.json of the runs that it was made from.

Every number in it is read from those files. Whatever differs between the methods or the datasets is said once
for each group that has it in common.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence

from bcibench import __version__
from bcibench.metrics.benchmark import Benchmark, BenchmarkCell
from bcibench.metrics.formatting import metric_title
from bcibench.metrics.scoring import count_trials
from bcibench.reports.paper.difference_figures import FEWEST_DATASETS_FOR_DIAGRAM
from bcibench.reports.paper.method_phrases import (
    count,
    describe_augmentation,
    describe_model,
    describe_protocol,
    describe_steps,
    describe_training,
    join_words,
)

_LIBRARY_TITLES = {
    "bcibench": "bcibench",
    "python": "Python",
    "torch": "PyTorch",
    "pytorch-lightning": "Lightning",
    "braindecode": "braindecode",
    "mne": "MNE-Python",
    "moabb": "MOABB",
    "scikit-learn": "scikit-learn",
    "pyriemann": "pyRiemann",
    "scipy": "SciPy",
    "numpy": "NumPy",
}
_MAX_NAMED_CHANNELS = 8
# These load reference or EOG channels and then drop them, but a run's `channels` lists those too.
_STEPS_THAT_LOAD_CHANNELS = ("Reference", "ICA", "EOGRegression")


def write_methods_paragraphs(benchmark: Benchmark) -> list[str]:
    """Write the text, in three paragraphs: the data, the methods, and the evaluation."""
    cells = [cell for cell in benchmark.cells if "config" in cell.summary]  # the output of `predict` has none
    paragraphs = [
        [
            sentence
            for dataset in benchmark.datasets
            for sentence in _describe_dataset(benchmark, cells, dataset.name)
        ],
        _describe_methods(benchmark, cells),
        [
            *_describe_scores(benchmark),
            *_describe_tests(benchmark),
            *_describe_costs(benchmark),
            _describe_versions(cells),
        ],
    ]
    return [" ".join(sentences) for sentences in paragraphs if sentences]


def _group_by_phrase(
    cells: Sequence[BenchmarkCell], describe: Callable[[BenchmarkCell], str]
) -> dict[str, list[BenchmarkCell]]:
    """Group the cells by what `describe` says of them. Those of which it says nothing are left out."""
    groups = defaultdict(list)
    for cell in cells:
        phrase = describe(cell)
        if phrase:
            groups[phrase].append(cell)
    return groups


def _name_cells(chosen: Sequence[BenchmarkCell], among: Sequence[BenchmarkCell]) -> str:
    """Name some cells by their methods. A method's datasets are named too, unless all of them are chosen."""
    names = []
    for method in dict.fromkeys(cell.method for cell in chosen):
        datasets = [cell.dataset for cell in chosen if cell.method == method]
        has_all = len(datasets) == sum(cell.method == method for cell in among)
        where = "" if has_all else f" on {join_words([_quote(dataset) for dataset in datasets])}"
        names.append(f"{_quote(method)}{where}")
    return join_words(names)


def _quote(name: str) -> str:
    """Put a name such as "EEGNet, dropout=0.25" in quotes, since in a sentence it would read as two."""
    return f"“{name}”" if ", " in name else name


def _say(cells: Sequence[BenchmarkCell], describe: Callable[[BenchmarkCell], str]) -> list[str]:
    """Make sentences of what `describe` says, which start with "For METHOD," unless they hold for all."""
    sentences = []
    for phrase, group in _group_by_phrase(cells, describe).items():
        if len(group) == len(cells):
            sentences.append(f"{phrase[0].upper()}{phrase[1:]}.")
        else:
            sentences.append(f"For {_name_cells(group, cells)}, {phrase}.")
    return sentences


def _describe_dataset(benchmark: Benchmark, all_cells: Sequence[BenchmarkCell], name: str) -> list[str]:
    """Describe one dataset: its source, its trials and its protocol."""
    cells = [cell for cell in all_cells if cell.dataset == name]
    if not cells:
        return []
    first_sentence = f"The dataset {_quote(name)} {_describe_source(cells[0])}."
    return [
        first_sentence,
        *_say(cells, _describe_trials),
        *_say(cells, _describe_signal),
        *_say(cells, _describe_folds),
    ]


def _describe_source(cell: BenchmarkCell) -> str:
    dataset = cell.summary["config"]["dataset"]
    if cell.summary.get("synthetic"):
        return "was simulated, and not recorded from people"
    if dataset["kind"] == "PhysioNet":
        phrase = (
            "is from PhysioNet's EEG Motor Movement/Imagery Dataset "
            "(Schalk et al. 2004; Goldberger et al. 2000)"
        )
        if any("published checksum" in warning for warning in cell.summary.get("warnings", ())):
            phrase += ", in a copy whose files differ from the published ones"
        return phrase
    if dataset["kind"] == "Moabb":
        return f"is {dataset['name']} [cite its authors], read through MOABB (Jayaram and Barachant 2018)"
    if dataset.get("sets"):
        return f"joins {join_words(list(dataset['sets']))} [describe or cite them]"
    if dataset["kind"] == "Snapshot":  # it was passed in Python
        if dataset.get("ready_cut"):
            return "consisted of trials that were already cut [describe them, and any earlier processing]"
        return "consisted of continuous recordings [describe them, and any earlier processing]"
    return "was read from local recordings [describe or cite them]"


def _describe_trials(cell: BenchmarkCell) -> str:
    summary = cell.summary
    predictions = cell.runs[0].predictions
    # In `n_trials`, each piece of a trial that is scored alone counts as a trial.
    n_pieces = int(predictions["piece"].max()) + 1 if "piece" in predictions else 1
    phrase = (
        f"we used {count(summary['n_trials'] // n_pieces, 'trial')} of "
        f"{count(summary['n_subjects'], 'subject')}, in the classes {join_words(summary['classes'])}"
    )
    dropped = [f"{number:,} ({reason})" for reason, number in summary["dropped"].items() if number]
    if dropped:
        phrase += f", after dropping {join_words(dropped)}"
    if n_pieces > 1:
        phrase += f", and scored each trial in {n_pieces} pieces"
    return phrase


def _describe_signal(cell: BenchmarkCell) -> str:
    summary = cell.summary
    dataset = summary["config"]["dataset"]
    channels = count(len(summary["channels"]), "channel")
    if len(summary["channels"]) <= _MAX_NAMED_CHANNELS:
        channels += f" ({', '.join(summary['channels'])})"
    if any(step["kind"] in _STEPS_THAT_LOAD_CHANNELS for step in summary["config"]["preprocessing"]):
        channels += ", counting any that served only for the cleaning,"
    rate = (
        f"resampled to {dataset['resample']:g} Hz"
        if dataset.get("resample")
        else f"at {summary['sfreq']:g} Hz"
    )
    start, end = dataset["window"]
    if "{label" in str(dataset.get("pattern")):  # whole files are cut into windows, and there are no cues
        return f"a trial had {channels} {rate}, and was {end - start:g} s long"
    return f"a trial had {channels} {rate}, from {start:g} to {end:g} s relative to the cue"


def _describe_folds(cell: BenchmarkCell) -> str:
    config, folds = cell.summary["config"], cell.summary["folds"]
    phrase = f"we evaluated by {describe_protocol(config['protocol'])}, in {count(len(folds), 'fold')}"
    n_tested = {count_trials(run.predictions) for run in cell.runs}
    if len(n_tested) == 1:
        phrase += f" that tested {count(n_tested.pop(), 'trial')} in all"
    all_folds = [fold for run in cell.runs for fold in run.summary["folds"]]
    further = {
        "n_valid": "served for validation",
        "n_purged": "were left out for overlapping a held-out trial",
        "n_rejected": "were rejected from training",
    }
    for key, what in further.items():
        most = max(fold.get(key, 0) for fold in all_folds)
        if most:
            noun = (
                "pieces of trials" if key == "n_valid" and "piece" in cell.runs[0].predictions else "trials"
            )
            phrase += f"; up to {most:,} {noun} of a fold {what}"
    return phrase


def _describe_methods(benchmark: Benchmark, cells: Sequence[BenchmarkCell]) -> list[str]:
    """Describe the preprocessing, the models and their training."""
    sentences = _say(cells, _describe_preprocessing)
    for phrase, group in _group_by_phrase(
        cells, lambda cell: describe_model(cell.summary["config"]["model"])
    ).items():
        whose = "" if len(group) == len(benchmark.cells) else f" of {_name_cells(group, cells)}"
        sentences.append(f"The model{whose} was {phrase}.")
    for phrase, group in _group_by_phrase(cells, describe_training).items():
        sentences.append(f"We trained {_name_cells(group, cells)} {phrase}.")
    for phrase, group in _group_by_phrase(cells, describe_augmentation).items():
        sentences.append(
            f"The trials of {_name_cells(group, cells)} were cropped or augmented with {phrase}."
        )
    for describe in (_describe_class_weights, _describe_use_of_test_data, _describe_shuffling):
        sentences += _say(cells, describe)
    predicted = [cell for cell in benchmark.cells if "config" not in cell.summary]
    if predicted:
        names = _name_cells(predicted, benchmark.cells)
        sentences.append(f"The scores of {names} come from stored decoders [describe them and their data].")
    return sentences


def _describe_preprocessing(cell: BenchmarkCell) -> str:
    config = cell.summary["config"]
    steps = describe_steps(config["preprocessing"], is_in_volts=config["dataset"].get("unit") != "arbitrary")
    return f"the preprocessing was {', then '.join(steps)}" if steps else "no preprocessing was applied"


def _describe_class_weights(cell: BenchmarkCell) -> str:
    is_weighted = not cell.is_network and cell.summary["config"]["training"].get("balance_classes")
    return "classes were weighted equally, where the model allows it" if is_weighted else ""


def _describe_use_of_test_data(cell: BenchmarkCell) -> str:
    summary = cell.summary
    uses = summary.get("adaptation") or ["their unlabelled trials"] * bool(
        summary.get("uses_unlabelled_test_data")
    )
    if not uses:
        return ""
    rate = summary["config"]["training"].get("online_lr")
    return f"the decoder adapted to the tested sessions by {join_words(uses)}" + (
        f" (learning rate {rate:g})" if rate else ""
    )


def _describe_shuffling(cell: BenchmarkCell) -> str:
    return (
        "the training labels were shuffled, as a control"
        if cell.summary["config"].get("shuffle_labels")
        else ""
    )


def _describe_seeds(cell: BenchmarkCell) -> str:
    seeds = [str(run.settings["seed"]) for run in cell.runs if "seed" in run.settings]
    if len(seeds) > 1:
        return (
            f"each experiment was run with the seeds {join_words(seeds)}, "
            "and each subject's scores were averaged over them"
        )
    return f"each experiment was run once, with the seed {seeds[0]}" if seeds else ""


def _describe_scores(benchmark: Benchmark) -> list[str]:
    datasets_by_metric = defaultdict(list)
    for dataset in benchmark.datasets:
        datasets_by_metric[metric_title(dataset.metric)].append(_quote(dataset.name))
    metrics = [f"{title} on {join_words(names)}" for title, names in datasets_by_metric.items()]
    if len(metrics) == 1:
        metrics = list(datasets_by_metric)
    return [
        f"Each subject was scored on their test trials by {join_words(metrics)}.",
        *_say(benchmark.cells, _describe_seeds),
        "We report the mean and the standard deviation over subjects.",
    ]


def _describe_tests(benchmark: Benchmark) -> list[str]:
    n_tests = sum(pair["p"] is not None for pair in benchmark.pairs)
    if not n_tests:
        return []
    pairs = "every pair of methods"
    if benchmark.reference:
        pairs = f"{_quote(benchmark.reference)} with each other method"
    test = "Wilcoxon signed-rank test (Wilcoxon 1945)"
    if benchmark.test == "permutation":
        test = "permutation test that flips the signs of the differences"
    start = "On each dataset we" if benchmark.overall else "We"
    sentence = f"{start} compared {pairs} by a two-sided {test}, paired by subject"
    if n_tests > 1:
        sentence += f", with Holm's correction (Holm 1979) over all {n_tests} tests"
    sentences = [f"{sentence}."]

    n_overall = sum(pair["p"] is not None for pair in benchmark.overall)
    if n_overall:
        correction = (
            f", and corrected the {n_overall} two-sided results by Holm's method" if n_overall > 1 else ""
        )
        sentences.append(
            "As in MOABB (Jayaram and Barachant 2018), we combined the datasets' one-sided p-values by "
            "Stouffer's method (Stouffer et al. 1949), weighting each dataset by the square root of its "
            f"number of subjects{correction}."
        )
    if len(benchmark.complete_datasets) >= FEWEST_DATASETS_FOR_DIAGRAM:
        sentences.append("Mean ranks are drawn after Demšar 2006, with bars from these combined tests.")
    return [*sentences, "Differences were called significant at p < 0.05."]


def _describe_costs(benchmark: Benchmark) -> list[str]:
    costs = [cell.cost for cell in benchmark.cells]
    sentences = []
    if any(cost.multiply_adds for cost in costs):
        sentences.append(
            "Multiply-adds are those of a network's convolutions and matrix products for one window."
        )
    if any(cost.train_seconds for cost in costs):
        sentences.append("Training time is the median over folds and seeds.")
    if any(cost.latency_seconds for cost in costs):
        sentences.append(
            "Latency is the median time for one window on one CPU thread [name the CPU], without the filters "
            "that run on the continuous signal."
        )
    return sentences


def _describe_versions(cells: Sequence[BenchmarkCell]) -> str:
    """Name the versions with which the runs were made, of the libraries that they can have used."""
    configs = [cell.summary["config"] for cell in cells]
    model_kinds = {config["model"]["kind"] for config in configs}
    is_used = {
        "torch": any(cell.is_network for cell in cells),
        "pytorch-lightning": any(cell.is_network for cell in cells),
        "moabb": any(config["dataset"]["kind"] == "Moabb" for config in configs),
        "pyriemann": "Estimator" in model_kinds,
    }
    environments = [run.summary.get("environment") or {} for cell in cells for run in cell.runs]
    libraries = []
    for name, title in _LIBRARY_TITLES.items():
        versions = sorted({each[f"version.{name}"] for each in environments if f"version.{name}" in each})
        if versions and is_used.get(name, True):
            libraries.append(f"{title} {' or '.join(versions)}")
    is_this_release = all(each.get("version.bcibench") == __version__ for each in environments)
    sentences = [f"The runs used {join_words(libraries)}."] if libraries else []
    if not all(environments):
        sentences.append(f"{'Some' if libraries else 'The'} runs did not record their versions.")
    if not is_this_release or not libraries:
        sentences.append(f"The comparison was made with bcibench {__version__}.")
    return " ".join(sentences)
