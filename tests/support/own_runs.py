"""One fold of `bcibench.run` on tiny trials, and what is needed to repeat its training by hand."""

import numpy as np
import torch

import bcibench as library
from bcibench.utils.digests import derive_seed
from support.signals import noise

X = noise(48, 3, 16).astype("f4")
Y = np.arange(48) % 2
SUBJECTS = np.repeat([2, 5, 10, 11], 12)  # the last is tested
FOLD_SEED = derive_seed(0, 0)
TRAINING_SEED = derive_seed(FOLD_SEED, 0)


def arguments(model, overrides=None, **more):
    data = library.from_arrays(X, Y, 16, channels=["C3", "Cz", "C4"], subjects=SUBJECTS, unit="arbitrary")
    options = {"protocol.test_subjects": [11], "training.epochs": 3, "training.batch_size": 12}
    common = {"dataset": data, "model": model, "protocol": "subject_holdout", "track": False}
    return {**common, "overrides": options | (overrides or {}), **more}


def run(model, overrides=None, **more):
    return library.run(**arguments(model, overrides, **more))


def trained_state(result, model):
    return library.load(result, model=model).network.state_dict()


def build_as_in_run(make):
    torch.manual_seed(derive_seed(FOLD_SEED, "weights", 0))
    return make()


def batches_of_epoch(epoch):
    """The epoch's batches (x, y, subject). This also seeds dropout as a run does."""
    order = np.random.default_rng(derive_seed(TRAINING_SEED, "order", epoch)).permutation(36)
    torch.manual_seed(derive_seed(TRAINING_SEED, "dropout", epoch))
    return [tuple(map(torch.from_numpy, (X[rows], Y[rows], rows // 12))) for rows in order.reshape(3, 12)]
