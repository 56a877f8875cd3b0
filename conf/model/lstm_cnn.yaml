# A softsign LSTM, then five convolutions.
_target_: bcibench.models.LSTMCNN
cell: softsign
