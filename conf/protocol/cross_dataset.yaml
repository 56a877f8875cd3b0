# With several datasets, as in dataset=[a,b,c], test on each after training on the others.
_target_: bcibench.protocols.DatasetTransfer
