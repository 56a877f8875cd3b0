# A classifier of braindecode's by model.name, such as ATCNet, CTNet or EEGConformer. Scale its input.
_target_: bcibench.models.Braindecode
