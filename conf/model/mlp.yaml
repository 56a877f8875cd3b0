# Three dense layers of 32.
_target_: bcibench.models.MLP
