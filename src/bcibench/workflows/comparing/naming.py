"""Naming the methods and datasets of a comparison, and finding them by the names that a user types.

A name comes from the user's own words where there are any. Those are a run's `labels`: the values that a grid
gave it, as in {"model": "eegnet"}, a table's row and column, an audit's control, or its `name=`. Otherwise a
name is made from the settings in which it differs from the others, as in "EEGNet, dropout=0.25".
"""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import PurePath
from typing import Any

from bcibench.errors import InputError, listing, suggest
from bcibench.workflows.comparing.identity import FlatSettings, find_differing_keys
from bcibench.workflows.stored_runs import StoredRun

Labels = dict[str, str]

# A grid's job is named by its values, as in "model=eegnet training.lr=0.01". This finds where each begins.
_KEY_IN_JOB_NAME = re.compile(r"(?:^| )([\w.@/]+)=")
# Under these keys, a value says enough without the key.
_KEYS_NOT_SHOWN = {
    *("row", "column", "control", "name"),
    *("dataset", "model", "experiment", "dataset.name", "dataset.root", "model.name", "protocol.kind"),
}
# The settings by which to tell things apart first, since they are the shortest way to say the most.
_PREFERRED_KEYS = ("preprocessing", "protocol.kind", "dataset.root", "dataset.subjects")
_MAX_LISTED_ITEMS = 6


def read_labels(run: StoredRun) -> Labels:
    """Read the user's own words for a run, apart from its seed. There may be none."""
    if run.cell:
        return {"row": run.cell["row"], "column": run.cell["column"]}
    if "controls" in run.parent:
        return {"control": run.name.partition(":")[0]}  # in MLflow, the audit's title follows a colon
    if "config" not in run.result:  # the output of `predict`, which has only its folder's name
        return {"name": run.name}
    config = run.result["config"]
    if config.get("protocol", {}).get("kind") == "SetAside":  # a search's winner, named after its trial
        return {"name": f"{config['model'].get('name') or config['model']['kind']} after a search"}
    name = str(run.config.get("name") or "")
    if _KEY_IN_JOB_NAME.match(name):
        _, *keys_and_values = _KEY_IN_JOB_NAME.split(name)
        labels = dict(zip(keys_and_values[::2], keys_and_values[1::2], strict=True))
        labels.pop("seed", None)
        return labels
    name = re.sub(r",? ?\bseed[= ]-?\d+", "", name).strip()
    return {"name": name} if name and "jobs" not in run.parent else {}


def join_labels(labels: Labels) -> str:
    """Make a name from labels: {"model": "eegnet", "training.lr": "0.01"} gives "eegnet, lr=0.01"."""
    words = []
    for key in sorted(labels, key=lambda key: key not in _KEYS_NOT_SHOWN):
        value = labels[key].strip("'\"")
        if key in ("model", "dataset", "preprocessing"):
            value = value.removeprefix("own_")  # the name of an object that was passed in Python
        words.append(_format_setting(key, value, list(labels)))
    return ", ".join(words)


def _format_setting(key: str, value: Any, all_keys: Sequence[str]) -> str:
    """Write one setting for a name. Its key is cut to the last word, unless another key ends in that too."""
    if isinstance(value, list):
        value = f"[{listing((_format_value(item) for item in value), _MAX_LISTED_ITEMS)}]".replace(", ", ",")
    elif key == "dataset.root" and value:
        value = PurePath(value).name
    elif key == "preprocessing":
        value = str(value).strip("[]").replace(" ", "").replace(",", "+")
        return "no preprocessing" if value == "none" else value
    if key in _KEYS_NOT_SHOWN:
        return str(value)
    option = key.rpartition(".")[2]
    is_ambiguous = sum(other.rpartition(".")[2] == option for other in all_keys) > 1
    return f"{key if is_ambiguous else option}={_format_value(value)}"


def _format_value(value: Any) -> str:
    if value is None:  # `select_effective_settings` leaves out what is null, false or 0
        return "off"
    return f"{value:g}" if isinstance(value, float) else str(value)


def tell_apart(titles: Sequence[str], all_settings: Sequence[FlatSettings]) -> list[str]:
    """Make equal titles distinct, by adding the settings in which they differ, or else a number."""
    names = list(titles)
    for title, count in Counter(titles).items():
        if count > 1:
            positions = [position for position, other in enumerate(titles) if other == title]
            additions = _describe_differences([all_settings[position] for position in positions], title)
            for position, words in zip(positions, additions, strict=True):
                names[position] = ", ".join([title, *words])

    distinct_names: list[str] = []
    for name in names:
        candidates = [name, *(f"{name} ({number})" for number in range(2, len(names) + 2))]
        distinct_names.append(next(each for each in candidates if each not in distinct_names))
    return distinct_names


def _describe_differences(all_settings: Sequence[FlatSettings], title: str) -> list[list[str]]:
    """For each of the settings, list a few that tell it from the others. What most share is not said."""
    differing_keys = sorted(find_differing_keys(all_settings), key=lambda key: key not in _PREFERRED_KEYS)
    chosen_keys: list[str] = []
    n_told_apart = 1
    for key in differing_keys:
        combinations = {
            repr([settings.get(each) for each in (*chosen_keys, key)]) for settings in all_settings
        }
        if len(combinations) > n_told_apart:
            chosen_keys.append(key)
            n_told_apart = len(combinations)

    additions: list[list[str]] = [[] for _ in all_settings]
    for key in chosen_keys:
        values = [settings.get(key) for settings in all_settings]
        for words, value in zip(additions, values, strict=True):
            is_usual = values.count(value) > len(values) / 2
            if value is None or is_usual:
                continue
            text = _format_setting(key, value, chosen_keys)
            if text == title and key == "dataset.root":  # two folders of the same name
                text = f"in {PurePath(value).parent.name}"
            words.append(text)
        # An option that is off is named only if it is on in most others, as in an ablation.
        for words, value in zip(additions, values, strict=True):
            if value is None and values.count(None) < len(values) / 2:
                words.append(_format_setting(key, None, chosen_keys))
    return additions


def make_dataset_titles(datasets: Sequence[Mapping[str, Any]]) -> list[str]:
    """Name datasets by their options, the entry `dataset` of a run's config in result.json.

    Data that was passed in Python has no name, and lies in the cache in a folder that is named by a hash. If
    there are several such folders, they are numbered in their order.
    """
    copies = list(dict.fromkeys(each["root"] for each in datasets if each.get("kind") == "Snapshot"))
    titles = []
    for dataset in datasets:
        if dataset.get("kind") != "Snapshot":
            titles.append(_make_title_from_options(dataset))
        elif len(copies) > 1:
            titles.append(f"own data {copies.index(dataset['root']) + 1}")
        else:
            titles.append("own data")
    return titles


def _make_title_from_options(dataset: Mapping[str, Any]) -> str:
    if dataset.get("name"):
        return str(dataset["name"])
    if dataset.get("sets"):
        return " + ".join(dataset["sets"])
    return PurePath(dataset.get("root") or "").name or str(dataset.get("kind", "data")).lower()


def find_name(typed: str, aliases_by_name: Mapping[str, Sequence[str]], option: str) -> str:
    """Find the name that the user means by `typed`, in the option `option`.

    It may be the name itself or one of its aliases, such as a run's folder. If nothing fits exactly, case,
    spaces and punctuation are ignored, so that `csp_lda` finds "CSP + LDA".
    """
    if typed in aliases_by_name:
        return typed
    exact = [name for name, aliases in aliases_by_name.items() if typed in aliases]
    by_name = [name for name in aliases_by_name if _simplify(name) == _simplify(typed)]
    by_alias = [
        name for name, aliases in aliases_by_name.items() if _simplify(typed) in map(_simplify, aliases)
    ]
    matches = by_name or exact or by_alias
    if len(matches) > 1:
        quoted_names = listing(f"'{name}'" for name in matches)
        raise InputError(f"{option}: '{typed}' could be any of {quoted_names}. Give one of those.")
    if not matches:
        raise InputError(f"{option}: nothing here is called '{typed}'. {suggest(typed, aliases_by_name)}")
    return matches[0]


def _simplify(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold()) or name
