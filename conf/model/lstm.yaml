# Three LSTM layers with the softsign activation, of which the dense layers see only the last time
# step. model.cell=tanh gives ordinary LSTMs, and model.cell=gru gives GRUs.
_target_: bcibench.models.LSTM
cell: softsign
