# The 1-D CNN of FW1 and FW2 (Abilzade 2019).
_target_: bcibench.models.CNN1D
