# Train on some data sets of dataset=[a,b,...], and test on another.
_target_: bcibench.protocols.DatasetTransfer
