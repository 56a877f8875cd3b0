# The settings that experiment=visual gives to model=lstm_sequence. They are applied automatically.
defaults: [visual_lstm]
