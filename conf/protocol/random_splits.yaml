# Repeated random 80/20 splits; valid=0.2 gives 60/20/20.
_target_: bcibench.protocols.RandomSplits
repeats: 10
valid: 0
