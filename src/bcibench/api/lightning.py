"""`bcibench.for_lightning`: one fold of an experiment, for users who train with their own Lightning Trainer.

An experiment is a choice of dataset, preprocessing, model and protocol, and the protocol splits the trials
into cross-validation folds. bcibench does all that comes before training, as in `bcibench.run`: it loads and
splits the trials, checks the split for leakage, fits the preprocessing and builds the network. The training
loop is the user's.
"""

from typing import Unpack, cast

from bcibench.api.arguments import RunArguments
from bcibench.api.translation import translate_call
from bcibench.config.building import build_experiment
from bcibench.config.composition import compose_single_run
from bcibench.decoder.decoder import Decoder
from bcibench.errors import InputError
from bcibench.evaluation.experiment import Experiment, Plan
from bcibench.evaluation.fitting import Fitter, make_held_out_examples
from bcibench.models.base import NetworkModel
from bcibench.models.freezing import set_training_mode
from bcibench.training.batches import Batches, TrialsModule
from bcibench.training.devices import configure_computation
from bcibench.training.module import NetworkModule, compute_class_weights
from bcibench.training.own_module import has_own_steps
from bcibench.training.transforms import make_batch_transform
from bcibench.utils.caller_state import restores_caller_state
from bcibench.utils.digests import derive_seed
from bcibench.workflows.run import announce_plan, make_checked_plan

# A Trainer's callbacks, such as early stopping, need validation trials. If the experiment has none, this
# share of the training side is set aside.
_DEFAULT_VALIDATION_SHARE = 0.2


@restores_caller_state
def for_lightning(
    fold: int = 0, **arguments: Unpack[RunArguments]
) -> tuple[NetworkModule, TrialsModule, Decoder]:
    """Prepare one fold of an experiment, to train it in your own `pytorch_lightning.Trainer`.

    The trials are split, checked for leakage and preprocessed as in `run`. Your Trainer decides on the
    number of epochs, early stopping, the device, the precision and callbacks.

    Parameters
    ----------
    fold : int
        Which of the protocol's folds to prepare, counted from 0.
    **arguments
        The arguments of `run` that describe the experiment. The model must be a neural network. The option
        `training.validation` is the share set aside for validation; if it is left at 0, 0.2 is used.

    Returns
    -------
    module : LightningModule
        The untrained network with its loss and optimiser. It logs train_loss, val_loss and test_loss, and
        metrics under names such as val_accuracy and test_roc_auc. If the model is a LightningModule with its
        own `training_step`, it is that module itself.
    data : LightningDataModule
        The fold's training, validation and test trials. The preprocessing was fitted on the training
        trials alone.
    decoder : Decoder
        The preprocessing and the network together, for predicting on new recordings. It holds the same
        network object as `module`, so training the module trains the decoder.

    Examples
    --------
    >>> module, data, decoder = bcibench.for_lightning(dataset=mine, model="eegnet", preprocessing="zscore")
    >>> Trainer(max_epochs=30, callbacks=[EarlyStopping("val_loss")]).fit(module, data)
    """
    call = translate_call(arguments)
    with call.activate():
        config = compose_single_run(call.overrides, call.config_dirs)
        experiment, _, _ = build_experiment(config)
        validation_share = experiment.training.validation or _DEFAULT_VALIDATION_SHARE
        training = experiment.training.changed(validation=validation_share)
        _check_trains_one_network_once(experiment)
        # This loads the trials and splits them into folds.
        plan = make_checked_plan(config, call.overrides, experiment.changed(training=training))
    if fold not in range(len(plan.folds)):
        raise InputError(f"fold={fold}: the protocol has the folds 0 to {len(plan.folds) - 1}. Choose one.")
    announce_plan(plan)
    return _build_lightning_objects(plan, fold)


def _check_trains_one_network_once(experiment: Experiment) -> None:
    """Raise if the experiment needs more than one plain `Trainer.fit` of one network."""
    if (
        not isinstance(experiment.model, NetworkModel)
        or experiment.training.ensemble > 1
        or experiment.tuning  # protocol=finetune, which trains a second time on the test subject
        or experiment.shuffle_labels
    ):
        raise InputError(
            "A Trainer trains one network once. Choose a network, without training.ensemble, "
            "shuffle_labels or protocol=finetune."
        )


def _build_lightning_objects(plan: Plan, fold_number: int) -> tuple[NetworkModule, TrialsModule, Decoder]:
    """Fit a fold's preprocessing, build its untrained network, and wrap the network and the trials.

    The `plan` is the experiment together with its loaded trials and its folds.
    """
    experiment = plan.experiment
    training = experiment.training
    fold = plan.folds[fold_number]
    fold_seed = derive_seed(experiment.seed, fold_number)
    with configure_computation(threads=1):
        decoder, _, training_examples = Fitter(fold_seed).prepare_untrained(plan, fold)
    network = decoder.network

    network_input_layout = decoder.fitted.output  # the channels, rate and length after preprocessing
    augment_batch = experiment.augmentation.perturbation(network_input_layout, decoder.classes)
    # Examples are preprocessed trials. `fold.valid` and `fold.test` are row numbers of validation and test.
    validation_examples = make_held_out_examples(decoder, plan, fold, fold.valid)
    test_examples = make_held_out_examples(decoder, plan, fold, fold.test)
    batch_seed = derive_seed(fold_seed, 0)  # 0 stands for the fold's first training, as in `Fitter`
    transform = make_batch_transform(experiment.augmentation, len(decoder.classes))
    training_batches = Batches(
        training_examples, training.batch_size, batch_seed, augment_batch, transform=transform
    )
    device = None  # the user's Trainer chooses it
    data_module = TrialsModule(training_batches, network, device, validation_examples, test_examples)

    if has_own_steps(type(network)):
        set_training_mode(network, as_built=True)
        return cast(NetworkModule, network), data_module, decoder
    class_weights = compute_class_weights(network, training, training_examples)
    module = NetworkModule(network, training, class_weights)
    module.train()  # only sets PyTorch's training mode, for dropout and batch norm
    return module, data_module, decoder
