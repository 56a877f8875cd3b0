# The multilayer perceptron of the visual study: three dense layers of 32 units.
_target_: bcibench.models.MLP
