# The PhysioNet study's decoder and experiment=continuous, each slid over one recording.
# Run it with `bcibench reproduce physionet_live`. docs/tables.md explains this file's format.
format_version: 1
title: A prediction at every sample of PhysioNet subject 42, run 12 (Kessler 2021)
kind: live
overrides: [dataset.n_classes=3, "protocol.test_runs=[12]"]
n_subjects: 105
columns: [{name: live}]
rows:
  - {name: the study, overrides: [dataset=physionet, protocol=finetune, "protocol.test_subjects=[42]"]}
  - {name: continuous, overrides: [experiment=continuous, "dataset.subjects=[42]"]}
notes:
  - >-
    The study publishes curves, not figures; see live.png. It finds predictions good only at the
    instant that it trained on.
  - >-
    The study's decoder is trained on the other subjects and then on this one's runs 4 and 8;
    continuous on those two runs alone. Run 12 has 15 trials.
  - >-
    The trained instant is the end of dataset.window: 3 s after the cue for the study, 4 s for
    continuous. "Through the trial" and "in rest" each begin 1 s after the change.
