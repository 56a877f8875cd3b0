# Leave one subject out, then fine-tune on part of their trials.
_target_: bcibench.protocols.FineTune
freeze: 0
