# The third-arm study's CNNs on the raw signal, and on one class against all the others.
# Run it with `bcibench reproduce stft_cnn_variants`. docs/tables.md explains this file's format.
format_version: 1
title: The third-arm study's CNNs on the raw signal, and on one class against the others (data of Salas 2019)
overrides:
  - dataset=salas
  - preprocessing=[cleaned,stft]
  - preprocessing.notch.frequency=60
  - model=spectrogram_deep
  - training=sgd
  - protocol=within_subject
  - dataset.window=[-0.5,4.5]
  - augmentation=crops
n_subjects: 10
columns:
  - {name: Hands, data: hands, metric: balanced_accuracy}
  - {name: Graz, data: graz, metric: balanced_accuracy}
  - {name: both conditions, data: both, metric: balanced_accuracy}
rows:
  - {name: deep, overrides: ["dataset.classes=[exec_right,imag_third]"]}
  - {name: shallow, overrides: ["dataset.classes=[exec_right,imag_third]", model=spectrogram_shallow]}
  - {name: deep raw, overrides: ["dataset.classes=[exec_right,imag_third]", preprocessing=cleaned, model=deep_convnet]}
  - name: shallow raw
    overrides: ["dataset.classes=[exec_right,imag_third]", preprocessing=cleaned, model=shallow_convnet]
  - {name: against the rest 0 copies, overrides: [dataset.target=imag_third]}
  - {name: against the rest 1 copy, overrides: [dataset.target=imag_third, augmentation.copies=1]}
  - {name: against the rest 2 copies, overrides: [dataset.target=imag_third, augmentation.copies=2]}
  - {name: against the rest 3 copies, overrides: [dataset.target=imag_third, augmentation.copies=3]}
notes:
  - >-
    The study gives no figures for these experiments. The rows "against the rest" tell one class from all
    the others, and train on 0 to 3 extra copies of each of its trials. The study found no gain from copies.
  - >-
    Hands and Graz are the two conditions of Salas's data, whose cues were virtual arms and arrows. For the
    column "both conditions", give both.dataset.root, and a both.dataset.pattern that has {session} where
    the paths name the condition. Each subject's trials of the two conditions are then pooled, and divided
    into folds of consecutive trials.
  - >-
    Choices: the class that is told from all the others is the third arm. In the rows "raw", which use no
    spectrogram, the CNNs are the Deep and Shallow ConvNets of Schirrmeister et al. 2017. The other choices
    are those of the table stft_cnn.
