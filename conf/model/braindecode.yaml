# A network from the braindecode library, chosen by model.name, such as ATCNet, CTNet or EEGConformer.
# Scale its input, for example with preprocessing=zscore.
_target_: bcibench.models.Braindecode
