# Train on all subjects but one, fine-tune on part of that subject's trials, and test on the rest of
# them.
_target_: bcibench.protocols.FineTune
freeze: 0
