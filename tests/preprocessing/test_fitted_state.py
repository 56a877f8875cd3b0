"""What a trial step's `fit` may return."""

import numpy as np
import pytest
from sklearn.preprocessing import StandardScaler

from bcibench.errors import InputError
from bcibench.preprocessing import TrialStep
from bcibench.preprocessing.pipeline import fit_steps
from support.signals import layout, noise


def fit_step_that_returns(state):
    class Mine(TrialStep):
        def fit(self, x, y, layout):
            return state

        def apply(self, x, state, layout):
            return x

    return fit_steps([Mine()], layout(2, 8), noise(2, 2, 8), np.arange(2), np.zeros(2))


@pytest.mark.parametrize(
    "state", [StandardScaler(), None, {"a": StandardScaler()}, {"a": "C3"}, {"a": [[1], [1, 2]]}]
)
def test_a_state_that_cannot_be_saved_is_refused_with_the_steps_name_and_the_rule(state):
    with pytest.raises(InputError, match=r"Mine\.fit returned .* dict from names to arrays"):
        fit_step_that_returns(state)


def test_numbers_lists_and_masks_are_accepted():
    fit_step_that_returns({"level": 0.5, "picks": [0, 1], "mask": np.ones(2, bool)})
