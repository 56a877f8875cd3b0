"""Read the ready-cut trials of the BCI competitions, whose axes need not be named.

- BCI Competition II, sets III and IV: `x_train` and `x_test`, of shape (samples, channels, trials), with the
  labels of the first in `y_train`
- BCI Competition III, set I: nothing but `X`, of shape (trials, channels, samples), and its labels `Y`, ±1

None of these states its rate. `trial_arrays.py` does the reading.
"""

from dataclasses import replace

import numpy as np

from bcibench.data.readers.array_structs import ArrayFile
from bcibench.data.readers.array_variables import convert_to_numbers, count_axes
from bcibench.data.readers.continuous_arrays import join_runs
from bcibench.data.readers.trial_arrays import read_trial_array
from bcibench.data.recording import Recording


def recognises(file: ArrayFile) -> bool:
    """Whether the file has the variables of one of these sets."""
    has_training_set = count_axes(file.variables.get("x_train")) == 3 and "y_train" in file.variables
    return (has_training_set and file.allows_signal("x_train", "x_test")) or _is_third_competitions(file)


def read(file: ArrayFile) -> Recording:
    """Read the training trials, and then the test trials if the file or `labels_file` has their labels."""
    if _is_third_competitions(file):
        return read_trial_array(file, "X", ("trials", "channels", "samples"))
    # Others use these names too, with the trials first. Then the user has to name the axes.
    n_samples, n_channels, n_trials = file.variables["x_train"].shape
    has_trials_last = n_trials == np.size(file.variables["y_train"]) and n_trials != n_samples > n_channels
    axes = ("samples", "channels", "trials") if has_trials_last else ()
    if file.options.data_key or count_axes(file.variables.get("x_test")) != 3:
        return read_trial_array(file, file.options.data_key or "x_train", axes)

    training = read_trial_array(replace(file, true_labels=None), "x_train", axes)
    if file.true_labels is None and ("y_test" not in file.variables or file.options.label_key):
        return training.warned(
            "its trials in x_test have no labels, and are left out. "
            "To read them, give a file with their y_test as labels_file."
        )
    return join_runs([training, read_trial_array(file, "x_test", axes)], file.path)


def _is_third_competitions(file: ArrayFile) -> bool:
    if (
        file.variables.keys() != {"X", "Y"}
        or count_axes(file.variables["X"]) != 3
        or not file.allows_signal("X")
    ):
        return False
    n_trials, n_channels, n_samples = file.variables["X"].shape
    labels = convert_to_numbers(file.variables["Y"])
    return (
        labels.shape == (n_trials,) and set(labels.tolist()) == {-1, 1} and n_channels < n_samples != n_trials
    )
