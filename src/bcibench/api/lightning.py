"""One fold of an experiment, to be trained in a Trainer of the user's own."""

from typing import Unpack

from bcibench.api.arguments import RunArguments, make_call
from bcibench.config.building import build_experiment
from bcibench.config.composition import composed_run
from bcibench.decoder.decoder import Decoder
from bcibench.decoder.predictors import NetworkPredictor
from bcibench.errors import InputError
from bcibench.evaluation.fitting import Fitter
from bcibench.models.base import NetworkModel
from bcibench.training.batches import Batches, TrialsModule
from bcibench.training.devices import computing
from bcibench.training.module import NetworkModule, compute_class_weights
from bcibench.utils.caller_state import leaves_no_trace
from bcibench.utils.digests import derived_seed
from bcibench.workflows.run import announce, checked_plan


@leaves_no_trace
def for_lightning(
    fold: int = 0, **arguments: Unpack[RunArguments]
) -> tuple[NetworkModule, TrialsModule, Decoder]:
    """Prepare one guarded fold for your own `pytorch_lightning.Trainer`.

    Parameters
    ----------
    fold : int
        Which of the protocol's folds.
    **arguments
        Those of `run` that describe the experiment. `training.validation` sets the validation part, 0.2
        if it is left at 0. The Trainer decides on epochs, stopping, device, precision and callbacks.

    Returns
    -------
    module : LightningModule
        It logs train_loss, val_loss and test_loss, and every metric as in val_accuracy and test_roc_auc.
    data : LightningDataModule
        The fold's training, validation and test trials, preprocessed as fitted on the first.
    decoder : Decoder
        It shares the module's network, so it is trained once that is.

    Examples
    --------
    >>> module, data, decoder = bcibench.for_lightning(dataset=mine, model="eegnet", preprocessing="zscore")
    >>> Trainer(max_epochs=30, callbacks=[EarlyStopping("val_loss")]).fit(module, data)
    """

    call = make_call(arguments)
    with call.session():
        config = composed_run(call.overrides, call.config_dirs)
        experiment = build_experiment(config)[0]
        training = experiment.training.changed(validation=experiment.training.validation or 0.2)
        if (
            not isinstance(experiment.model, NetworkModel)
            or training.ensemble > 1
            or experiment.tuning
            or experiment.shuffle_labels
        ):
            raise InputError(
                "A Trainer trains one network once. Choose a network, without training.ensemble, "
                "shuffle_labels or protocol=finetune."
            )
        plan = checked_plan(config, call.overrides, experiment.changed(training=training))
    if fold not in range(len(plan.folds)):
        raise InputError(f"fold={fold}: the protocol has the folds 0 to {len(plan.folds) - 1}. Choose one.")
    announce(plan)
    chosen, seed = plan.folds[fold], derived_seed(experiment.seed, fold)
    with computing(1):
        decoder, _, shown = Fitter(seed).prepare_untrained(plan, chosen)
    assert isinstance(decoder.predictor, NetworkPredictor)
    network, perturb = (
        decoder.predictor.network,
        experiment.augmentation.perturbation(decoder.fitted.output, decoder.classes),
    )
    valid, test = (decoder.examples(plan.trials, rows) for rows in (chosen.valid, chosen.test))
    data = TrialsModule(
        Batches(shown, training.batch_size, derived_seed(seed, 0), perturb), network, None, valid, test
    )
    return (
        NetworkModule(network, training, compute_class_weights(network, training, shown)).train(),
        data,
        decoder,
    )
