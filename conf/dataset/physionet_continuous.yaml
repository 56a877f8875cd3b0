# PhysioNet's motor imagery dataset, prepared for live decoding: whole trials of 4 s, a rest class
# from the pauses between them, and only the electrodes over the motor cortex.
defaults: [physionet, _self_]
n_classes: 3
rest: task
trials_per_class: all
window: [0, 4]
region: motor
