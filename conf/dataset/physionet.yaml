# PhysioNet eegmmidb, as in Kessler 2021.
_target_: bcibench.data.PhysioNet
root: null
subjects: all
n_classes: 2
channels: null
window: [0, 3]
