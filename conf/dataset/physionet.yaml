# PhysioNet's motor imagery dataset (eegmmidb), with the subjects and trials of the PhysioNet study
# (Kessler 2021).
_target_: bcibench.data.PhysioNet
root: null
subjects: all
n_classes: 2
channels: null
window: [0, 3]
