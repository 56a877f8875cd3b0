# The augmentation of experiment=motor and experiment=online: swap the hemispheres (and the classes
# left and right), and shift trials in time.
mirror: 0.25
shift: 0.2
