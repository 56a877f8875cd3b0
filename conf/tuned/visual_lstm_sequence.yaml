# experiment=visual model=lstm_sequence
defaults: [visual_lstm]
