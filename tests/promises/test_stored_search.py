"""A search that an earlier release left half finished goes on, unless it is really another search."""

import optuna
import pandas as pd
import pytest

from bcibench.data.datasets.base import Dataset
from bcibench.data.loading import load_trials
from bcibench.errors import InputError
from bcibench.models.ssvep import FilterBankCCA
from bcibench.search.identity import SearchConfig, was_run_on
from bcibench.search.settings import Search
from bcibench.search.study import open_study
from promises.records import summary, unpacked
from promises.work_060467a import SEARCH
from support import cli

LINE = f"{SEARCH} model.n_components=choice(1,2,3) search.trials=4"


@pytest.fixture
def released(tmp_path):
    with unpacked("060467a", tmp_path) as folder:
        yield folder


def open_kept(folder):
    return optuna.load_study(study_name="kept", storage=f"sqlite:///{folder}/mlruns/optuna.db")


@pytest.mark.slow
def test_it_goes_on_and_says_which_trials_ran_under_which_code(released):
    study = open_kept(released)
    set_aside, values = study.user_attrs["bcibench"]["set_aside"], [trial.value for trial in study.trials]
    study.ask()  # as if the command had been killed during its third trial
    for change in ("seed=1", "metric=kappa", "model.n_components=choice(1,2)", "dataset.seed=5"):
        line = LINE.replace("model.n_components=choice(1,2,3)", "") if "choice" in change else LINE
        assert "was run with other config" in cli.refusal(line, change)

    done = cli.bcibench(LINE)
    search = done.result["search"]
    assert list(search["trials_by_code"].values()) == [[0, 1], [2, 3]]
    assert [trial["code"] == search["code"] for trial in search["trials"]] == [False, False, True, True]
    assert [trial["validation"]["accuracy"] for trial in search["trials"][:2]] == values
    assert (
        "Trials 0, 1 ran under other code" in done.stdout
        and "Trials 2, 3 ran under the present" in done.stdout
    )
    assert list(map(str, done.result["folds"][0]["test_subjects"])) == set_aside
    assert "scored 2 winners" in done.result["warnings"][-1]


@pytest.mark.slow
def test_its_recordings_are_recognised_however_they_are_preprocessed(released):
    dataset = Dataset.restore(summary(released / "search")["config"]["dataset"])
    study, table = open_kept(released), load_trials(dataset, ()).table
    assert was_run_on(study, table)
    assert not was_run_on(study, table.assign(label=table["label"].map({"left": "right", "right": "left"})))
    assert not was_run_on(study, table.assign(digest=table["digest"].mask(table.index == 0, "other")))
    assert not was_run_on(study, table.iloc[:-1])


def test_an_option_that_came_later_counts_only_if_it_is_set():
    def config(model):
        return SearchConfig({"model": model}, {}, ("accuracy",), 3, [])

    present = FilterBankCCA().describe()
    earlier = config({key: value for key, value in present.items() if key != "unwhitened_share"})
    for stored in (
        {"config": earlier.digest()},
        {"config": earlier.digest(), "options": earlier.list_options()},
    ):
        assert config(present).matches(stored)
        assert not config({**present, "unwhitened_share": 0.2}).matches(stored)
        assert not config({**present, "harmonics": 1}).matches(stored)


def test_under_other_code_only_the_recorded_trials_tell_other_data(tmp_path):
    search = Search(name="mine", storage=f"sqlite:///{tmp_path}/optuna.db", objectives=("accuracy",))
    config = SearchConfig({}, {}, ("accuracy",), 3, [])
    columns = {"subject": "1", "session": "1", "run": "1", "onset": [0.5, 4.0]}
    table = pd.DataFrame({**columns, "label": ["a", "b"], "digest": ["x", "y"]})

    def reopen(code, data, rows):
        identity = {"config": config.digest(), "code": code, "data": data}
        return open_study(search, identity, ["1"], fresh=False, config=config, table=rows)

    reopen("old", "filtered", table).ask()
    assert len(reopen("new", "filtered otherwise", table).trials) == 1
    for code, rows in [
        ("old", table),
        ("new", table.assign(label=["b", "a"])),
        ("new", table.assign(digest="z")),
    ]:
        with pytest.raises(InputError, match="other data,"):
            reopen(code, "filtered otherwise", rows)
