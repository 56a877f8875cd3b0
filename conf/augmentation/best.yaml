# The augmentation of experiment=best: swap the hemispheres (and the classes left and right), shift
# trials slightly in time, and zero random channels.
mirror: 0.5
shift: 0.05
channel_dropout: 0.1
