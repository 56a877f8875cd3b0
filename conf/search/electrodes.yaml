# Search which electrodes to use, with whichever model you choose. The result shows the score against
# the number of electrodes.
trials: 60
electrodes: all
objectives: [score, n_channels]
