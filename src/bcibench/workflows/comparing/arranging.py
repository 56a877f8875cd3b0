"""Sorting finished runs into a table of methods by datasets. Start with `arrange_runs`.

Runs that differ only in their seed are *repeats*, and fill one cell of that table. Runs are on the same
dataset if they read the same recordings and were tested on the same trials, so that they can be paired by
subject. Whatever else differs between them makes them different methods, even a window or a protocol.

A method on one dataset is the same as one on another if the user called them the same, as by a table's row or
a grid's values, or if their settings agree apart from those that go with the dataset (see `identity.py`).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePath

from bcibench.errors import InputError, listing
from bcibench.metrics.benchmark import BenchmarkCell
from bcibench.metrics.ranking import ScoredRun, check_same_trials, group_repeats, list_tested_trials
from bcibench.workflows.comparing.identity import (
    FlatSettings,
    describe_methods,
    find_differing_keys,
    get_model_title,
    have_same_source,
)
from bcibench.workflows.comparing.naming import (
    Labels,
    find_name,
    join_labels,
    make_dataset_titles,
    read_labels,
    tell_apart,
)
from bcibench.workflows.scored_runs import convert_to_scored_run
from bcibench.workflows.stored_runs import StoredRun


@dataclass(eq=False)
class Repeats:
    """The runs of one method on one dataset. The functions here fill in the fields step by step."""

    stored: list[StoredRun]
    scored: list[ScoredRun]
    """The same runs, in the form that is ranked."""
    labels: Labels
    """The user's words for the method. At first they include those for the dataset."""
    dataset_labels: Labels = field(default_factory=dict)
    method_settings: FlatSettings = field(default_factory=dict)
    """The settings that define the method."""
    dataset: str = ""
    method: str = ""

    @property
    def origin(self) -> str:
        """The folder of the grid or table that gave the labels, which tells it from any other."""
        if "name" in self.labels:
            return ""
        return str(PurePath(self.stored[0].config.get("out") or "").parent)

    def make_cell(self) -> BenchmarkCell:
        return BenchmarkCell(
            self.method, self.dataset, [replace(run, method=self.method) for run in self.scored]
        )


@dataclass(frozen=True)
class Arrangement:
    """The user's runs, each with the name of its method and of its dataset."""

    all_repeats: list[Repeats]
    warnings: list[str]

    def find_method(self, typed: str, option: str) -> str:
        """Find the method that the user means by its name, its model, or one of its runs."""
        return find_name(typed, _list_method_aliases(self.all_repeats), option)


def arrange_runs(runs: Sequence[StoredRun], new_names: Mapping[str, str] | None = None) -> Arrangement:
    """Sort runs into methods and datasets, and name those. `new_names` replaces any of the names."""
    datasets = split_into_datasets(runs)
    warnings = []
    if len(datasets) > 1 and all(len(dataset) == 1 for dataset in datasets):
        # No dataset has two methods. But the same trials may lie in two folders, as raw and cleaned.
        alone = [dataset[0] for dataset in datasets]
        if all(list_tested_trials(each.scored) == list_tested_trials(alone[0].scored) for each in alone):
            for repeats in alone:
                repeats.labels |= repeats.dataset_labels
                repeats.dataset_labels = {}
            datasets = [alone]
            _name_datasets(datasets)
            warnings.append(
                "These runs read different data, but their trials have the same subjects, times and classes. "
                "They are paired as versions of the same recordings, which is wrong if the people differ."
            )

    methods = _match_methods(datasets)
    if len(methods) > 1 and all(len(dataset) == 1 for dataset in datasets):
        # Nothing can be paired, so this raises.
        check_same_trials([dataset[0].scored for dataset in datasets])
    _name_methods(methods)
    all_repeats = [repeats for dataset in datasets for repeats in dataset]
    _rename(all_repeats, new_names or {})
    return Arrangement(all_repeats, [*warnings, *_warn_of_changing_methods(methods)])


def split_into_datasets(runs: Sequence[StoredRun]) -> list[list[Repeats]]:
    """Group runs into repeats, and those into datasets, which get their names."""
    scored_runs = [convert_to_scored_run(run) for run in runs]
    stored_by_identity = {id(scored): stored for scored, stored in zip(scored_runs, runs, strict=True)}
    datasets: list[list[Repeats]] = []
    trials_of_datasets: list[object] = []
    for group in group_repeats(scored_runs):
        stored = [stored_by_identity[id(run)] for run in group]
        labels = [read_labels(run) for run in stored]
        repeats = Repeats(stored, group, labels[0] if labels.count(labels[0]) == len(labels) else {})
        trials = list_tested_trials(group)
        for dataset, dataset_trials in zip(datasets, trials_of_datasets, strict=True):
            if trials == dataset_trials and any(
                have_same_source(group[0], other.scored[0]) for other in dataset
            ):
                dataset.append(repeats)
                break
        else:
            datasets.append([repeats])
            trials_of_datasets.append(trials)
    _divide_labels(datasets)
    _name_datasets(datasets)
    return datasets


def _divide_labels(datasets: Sequence[Sequence[Repeats]]) -> None:
    """Move the labels that name a dataset to `dataset_labels`, and drop those that all runs share.

    A label names the dataset if, within one grid or table, it changes between datasets and never within one.
    So a table may have its datasets in the rows or in the columns.
    """
    all_repeats = [repeats for dataset in datasets for repeats in dataset]
    origins = {repeats: repeats.origin for repeats in all_repeats}
    for origin in set(origins.values()) - {""}:
        own_datasets = [
            [repeats for repeats in dataset if origins[repeats] == origin] for dataset in datasets
        ]
        own_repeats = [repeats for dataset in own_datasets for repeats in dataset]
        changing_within = {
            key for dataset in own_datasets for key in find_differing_keys([each.labels for each in dataset])
        }
        for key in find_differing_keys([repeats.labels for repeats in own_repeats]):
            if key not in changing_within and key != "model":
                for repeats in own_repeats:
                    if key in repeats.labels:
                        repeats.dataset_labels[key] = repeats.labels.pop(key)

    # Jobs that were picked from a grid over datasets may all be on one of them, beside runs from elsewhere.
    for dataset in datasets:
        labelled = [repeats for repeats in dataset if "dataset" in repeats.labels]
        if len({repeats.labels["dataset"] for repeats in labelled}) == 1:
            for repeats in labelled:
                repeats.dataset_labels["dataset"] = repeats.labels.pop("dataset")

    differing_keys = find_differing_keys([repeats.labels for repeats in all_repeats])
    for repeats in all_repeats:
        repeats.labels = {key: value for key, value in repeats.labels.items() if key in differing_keys}


def _name_datasets(datasets: Sequence[Sequence[Repeats]]) -> None:
    """Give each dataset a name that no other has."""
    # The output of `predict` has no settings, so a dataset goes by another of its runs if there is one.
    runs = [
        next((repeats for repeats in dataset if repeats.scored[0].settings), dataset[0]).scored[0]
        for dataset in datasets
    ]
    plain_titles = make_dataset_titles([run.summary.get("config", {}).get("dataset", {}) for run in runs])
    titles = []
    all_settings = []
    for dataset, run, title in zip(datasets, runs, plain_titles, strict=True):
        labels = next((repeats.dataset_labels for repeats in dataset if repeats.dataset_labels), {})
        if labels.get("dataset", "").startswith("own_Snapshot"):  # a grid's name for data passed in Python
            labels = {key: value for key, value in labels.items() if key != "dataset"}
        if labels.keys() & {"dataset", "dataset.name", "dataset.root", "experiment", "row", "column"}:
            title = join_labels(labels)
        elif labels:
            title += f", {join_labels(labels)}"
        titles.append(title)
        all_settings.append(
            {key: value for key, value in run.settings.items() if key.startswith(("dataset.", "protocol."))}
        )
    for dataset, name in zip(datasets, tell_apart(titles, all_settings), strict=True):
        for repeats in dataset:
            repeats.dataset = _mark_synthetic(name, dataset)


def _mark_synthetic(name: str, dataset: Sequence[Repeats]) -> str:
    """Add to a dataset's name that it is synthetic, so that every table and figure says so."""
    if any(repeats.scored[0].synthetic for repeats in dataset) and "synthetic" not in name.lower():
        return f"{name} (synthetic)"
    return name


def _match_methods(datasets: Sequence[Sequence[Repeats]]) -> list[list[Repeats]]:
    """Group the repeats by method. A method has at most one entry on each dataset."""
    descriptions = describe_methods([[repeats.scored[0] for repeats in dataset] for dataset in datasets])
    ambiguous_labels = []  # such as a `name=` that the user gave to two methods
    for dataset, dataset_descriptions in zip(datasets, descriptions, strict=True):
        labels = [(repeats.origin, repeats.labels) for repeats in dataset]
        ambiguous_labels += [each for each in labels if labels.count(each) > 1]
        for repeats, description in zip(dataset, dataset_descriptions, strict=True):
            repeats.method_settings = description

    def are_called_the_same(first: Repeats, second: Repeats) -> bool:
        label = (first.origin, first.labels)
        same_model = get_model_title(first.method_settings) == get_model_title(second.method_settings)
        is_telling = bool(first.labels) and label not in ambiguous_labels
        return is_telling and same_model and label == (second.origin, second.labels)

    def are_set_the_same(first: Repeats, second: Repeats) -> bool:
        return bool(first.method_settings) and first.method_settings == second.method_settings

    methods: list[list[Repeats]] = []
    for dataset in datasets:
        unmatched = list(dataset)
        open_methods = list(methods)
        for are_same in (are_called_the_same, are_set_the_same):
            for repeats in list(unmatched):
                for method in open_methods:
                    if any(are_same(repeats, other) for other in method):
                        method.append(repeats)
                        open_methods.remove(method)
                        unmatched.remove(repeats)
                        break
        methods += [[repeats] for repeats in unmatched]
    return methods


def _name_methods(methods: Sequence[Sequence[Repeats]]) -> None:
    """Give each method a name that no other has."""
    model_titles = [get_model_title(method[0].method_settings) for method in methods]
    titles = []
    for method, model_title in zip(methods, model_titles, strict=True):
        labelled = [repeats.labels for repeats in method if repeats.labels]
        labels = labelled[0] if labelled and labelled.count(labelled[0]) == len(labelled) else {}
        if labels.keys() & {"model", "model.name", "experiment", "row", "column", "control", "name"}:
            titles.append(join_labels(labels))
        elif labels:
            titles.append(f"{model_title}, {join_labels(labels)}")
        else:  # the output of `predict` names no model
            titles.append(model_title or method[0].scored[0].name)
    names = tell_apart(titles, [method[0].method_settings for method in methods])
    for method, name in zip(methods, names, strict=True):
        for repeats in method:
            repeats.method = name


def _list_method_aliases(all_repeats: Sequence[Repeats]) -> dict[str, list[str]]:
    """For each method's name, list what else the user may call it."""
    aliases: dict[str, list[str]] = {}
    for repeats in all_repeats:
        names = aliases.setdefault(repeats.method, [])
        names.append(" ".join(f"{key}={value}" for key, value in repeats.labels.items()))
        names += [get_model_title(repeats.method_settings), *repeats.labels.values()]
        for run in repeats.stored:
            names += [run.name, run.reference, run.result.get("run_id") or ""]
            if Path(run.reference).is_dir():
                names.append(str(Path(run.reference).absolute()))
    return {method: [name for name in names if name] for method, names in aliases.items()}


def _rename(all_repeats: Sequence[Repeats], new_names: Mapping[str, str]) -> None:
    """Apply the option `names`, which maps the names of methods and datasets to new ones."""
    dataset_aliases = {each.dataset: [each.dataset.removesuffix(" (synthetic)")] for each in all_repeats}
    aliases = dataset_aliases | _list_method_aliases(all_repeats)
    replacements = {find_name(typed, aliases, "names"): name for typed, name in new_names.items()}
    n_names = _count_names(all_repeats)
    for repeats in all_repeats:
        repeats.method = replacements.get(repeats.method, repeats.method)
        if repeats.dataset in replacements:
            repeats.dataset = _mark_synthetic(replacements[repeats.dataset], [repeats])
    if _count_names(all_repeats) != n_names or not all(name.strip() for name in replacements.values()):
        raise InputError(
            "names: a name is empty, or would stand for two methods or datasets. Give each its own."
        )


def _count_names(all_repeats: Sequence[Repeats]) -> int:
    return len({each.method for each in all_repeats}) + len({each.dataset for each in all_repeats})


def _warn_of_changing_methods(methods: Sequence[Sequence[Repeats]]) -> list[str]:
    """Warn of each method that is held together by its name, while its settings change with the dataset."""
    warnings = []
    for method in methods:
        keys = find_differing_keys([repeats.method_settings for repeats in method])
        if keys:
            warnings.append(
                f"{method[0].method} counts as one method because of its name, although these settings "
                f"differ between its datasets: {listing(keys, limit=5)}."
            )
    return warnings
