import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bcibench.errors import InputError
from bcibench.metrics.ranking import ScoredRun, rank_runs
from bcibench.metrics.statistics import apply_holm_correction
from bcibench.utils.files import atomic_file, atomic_folder, escape_cell, unescape_cell

HITS = {
    "a": [30, 28, 35, 22, 31, 27, 33, 29],
    "b": [26, 29, 28, 20, 23, 24, 27, 20],
    "c": [20, 21, 25, 23, 19, 18, 22, 24],
}


def contestant(name):
    rows = [
        (s, onset, "x" if onset < hits else "y") for s, hits in enumerate(HITS[name]) for onset in range(40)
    ]
    table = pd.DataFrame(rows, columns=["subject", "onset", "predicted"]).assign(session=1, run=1, label="x")
    return ScoredRun(name, None, {"model": name, "seed": 0}, table.sample(frac=1, random_state=ord(name)))


def test_a_worked_case_agrees_with_scipy():
    ranking = rank_runs([contestant(name) for name in "cab"])
    a, b, c = (np.array(hits) for hits in HITS.values())
    assert [row["name"] for row in ranking["rows"]] == list("abc")
    assert (ranking["rows"][0]["low"], ranking["rows"][0]["high"]) == pytest.approx(
        stats.ttest_1samp(a / 40, 0).confidence_interval()
    )
    p_values = [stats.wilcoxon(*pair).pvalue for pair in ((a, b), (a, c), (b, c))]
    assert [pair["p"] for pair in ranking["pairs"]] == pytest.approx(p_values)
    assert min(pair["p_holm"] for pair in ranking["pairs"]) == pytest.approx(3 * min(p_values))
    first, reference = ranking["pairs"][0], stats.ttest_rel(a / 40, b / 40)
    assert first["effect_size"] == pytest.approx(reference.statistic / np.sqrt(8))
    assert (first["low"], first["high"]) == pytest.approx(reference.confidence_interval())
    assert ranking["differing_settings"] == {"model": list("abc")}
    # Of the 256 ways to flip signs, only turning the one -1 gives a larger sum: 2 of 256, two-sided.
    assert rank_runs([contestant("a"), contestant("b")], "permutation")["pairs"][0]["p"] == pytest.approx(
        4 / 256
    )


def test_holm():
    assert apply_holm_correction([0.01, 0.04, 0.03, 0.005]) == pytest.approx([0.03, 0.06, 0.06, 0.02])


def test_runs_on_different_trials_are_not_paired():
    fewer = contestant("b")
    with pytest.raises(InputError, match="different trials"):
        rank_runs([contestant("a"), ScoredRun("b", None, {}, fewer.predictions.iloc[1:])])


@given(st.text("'=+-@a1\t", max_size=5))
def test_cells_stay_text_and_read_back(text):
    written = escape_cell(text)
    assert unescape_cell(written) == text
    assert written[:1] not in ("=", "@", "\t") and (written[:1] not in ("+", "-") or written[1:].isdecimal())


def test_a_failed_write_changes_nothing(tmp_path):
    (tmp_path / "d").mkdir()
    (tmp_path / "d/f").write_text("old")
    with (
        pytest.raises(KeyboardInterrupt),
        atomic_file(tmp_path / "d/f") as file,
        atomic_folder(tmp_path / "d") as folder,
    ):
        file.write_text("new")
        (folder / "f").write_text("new")
        raise KeyboardInterrupt
    assert ([p.name for p in tmp_path.rglob("*")], (tmp_path / "d/f").read_text()) == (["d", "f"], "old")
