"""The warning of a score far below chance does not blame event codes where each recording is one class."""

import pandas as pd
import pytest

from bcibench.metrics.below_chance import find_parts_below_chance, word_below_chance


@pytest.mark.parametrize("runs, blames_codes", [(["rest"] * 30 + ["task"] * 30, False), (["1"] * 60, True)])
def test_codes_are_blamed_only_if_a_recording_has_several_classes(runs, blames_codes):
    labels = ["rest"] * 30 + ["task"] * 30
    table = pd.DataFrame({"label": labels, "predicted": labels[::-1], "run": runs, "onset": range(60)})
    table = table.assign(subject="1", session="1", fold=0)
    warning = word_below_chance(find_parts_below_chance(table, "accuracy", False, False), "accuracy")
    assert warning.startswith("Far below chance")
    assert ("swapped" in warning) == blames_codes
    assert ("all of one class" in warning) != blames_codes
