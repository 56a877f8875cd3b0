# The one-dimensional CNN of Abilzade 2019. Use it with preprocessing=fw1 or fw2.
_target_: bcibench.models.CNN1D
