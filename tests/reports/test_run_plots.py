"""A run's plots show intervals, stay readable with many subjects, and come back as Matplotlib figures."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bcibench.reports.kept_figures import Figures
from bcibench.reports.score_plots import plot_by_fold, plot_by_subject
from bcibench.utils import ledger


def hundred_subjects():
    rng = np.random.default_rng(0)
    subject, trial = np.divmod(np.arange(100 * 40), 40)
    label = trial % 2
    p_1 = (0.5 + (label - 0.5) * rng.uniform(0, 0.5, 100)[subject] + rng.normal(0, 0.2, len(label))).clip(
        0, 1
    )
    table = pd.DataFrame(
        {"fold": 5 * subject + trial // 8, "subject": (subject + 1).astype(str), "onset": trial}
    )
    names = np.array(["0", "1"])
    return table.assign(
        session="1", run="1", label=names[label], predicted=names[1 * (p_1 > 0.5)], p_0=1 - p_1, p_1=p_1
    )


def read_axes(path):
    return Figures({"plot": path.read_bytes()})["plot"].axes[0]


def test_each_of_a_hundred_subjects_has_wilsons_interval(tmp_path):
    predictions, path = hundred_subjects(), tmp_path / "plot.png"
    plot_by_subject(predictions, "accuracy", 0.5, path, "")
    axes = read_axes(path)
    hits = np.sort((predictions["label"] == predictions["predicted"]).groupby(predictions["subject"]).sum())
    expected = [stats.binomtest(each, 40).proportion_ci(method="wilson") for each in hits[::10]]
    drawn = np.array(axes.collections[0].get_segments())[::10, :, 1]
    np.testing.assert_allclose(drawn, 100 * np.array(expected))
    assert len(axes.get_xticks()) <= 50 and axes.figure.get_figwidth() <= 7

    assert path.with_suffix(".pdf").exists()
    ledger.discard(path)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_five_hundred_folds_are_drawn_by_subject(tmp_path):
    plot_by_fold(hundred_subjects(), "roc_auc", 0.5, tmp_path / "plot.png", "")
    folds, means, _ = read_axes(tmp_path / "plot.png").lines
    assert (len(folds.get_xdata()), len(set(folds.get_xdata())), len(means.get_xdata())) == (500, 100, 100)


def test_a_plot_that_another_process_drew_is_a_figure_of_its_picture(tmp_path):
    from matplotlib.image import imsave

    imsave(tmp_path / "plot.png", np.eye(3))
    assert read_axes(tmp_path / "plot.png").images[0].get_array().shape == (3, 3, 4)
