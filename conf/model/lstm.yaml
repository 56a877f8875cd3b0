# Three softsign LSTM layers; cell=tanh or gru for the others.
_target_: bcibench.models.LSTM
cell: softsign
