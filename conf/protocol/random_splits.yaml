# Split each subject's trials at random into 80% for training and 20% for testing, ten times over.
# protocol.valid=0.2 gives 60% for training, 20% for validation and 20% for testing.
_target_: bcibench.protocols.RandomSplits
repeats: 10
valid: 0
