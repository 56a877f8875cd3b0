# The PhysioNet study's decoder and experiment=continuous, each slid over one recording.
# Run it with `bcibench reproduce physionet_live`. docs/tables.md explains this file's format.
format_version: 1
title: Live decoding of PhysioNet subject 42's run 12, with a prediction at every sample (Kessler 2021)
kind: live
overrides: [dataset.n_classes=3, "protocol.test_runs=[12]"]
n_subjects: 105
columns: [{name: live}]
rows:
  - {name: the study, overrides: [dataset=physionet, protocol=finetune, "protocol.test_subjects=[42]"]}
  - {name: continuous, overrides: [experiment=continuous, "dataset.subjects=[42]"]}
notes:
  - >-
    The study shows only curves, so there are no published numbers. Our curves are in live.png. The study
    finds that its predictions are good only when the sliding window lies where the training windows lay.
  - >-
    The decoder of the row "the study" is trained on the other subjects, and then fine-tuned on subject 42's
    runs (recordings) 4 and 8. That of the row "continuous" is bcibench's experiment=continuous, trained on
    those two runs alone. Run 12 has 15 trials.
  - >-
    The "trained instant" is the end of dataset.window, which is 3 s after the cue for "the study" and 4 s
    for "continuous". The accuracy "through the trial" leaves out each trial's first second, and that "in
    rest" leaves out the first second after each trial.
