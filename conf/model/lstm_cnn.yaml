# The LSTM + CNN of the visual study: an LSTM with the softsign activation, then five convolutions.
_target_: bcibench.models.LSTMCNN
cell: softsign
