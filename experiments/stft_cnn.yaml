# The third-arm study's CNNs on spectrograms, and three classical classifiers.
# Run it with `bcibench reproduce stft_cnn`. docs/tables.md explains this file's format.
format_version: 1
title: Spectrogram CNNs and an imagined third arm (on Salas 2019 and BCI IV 2a)
overrides:
  - preprocessing=[cleaned,stft]
  - training=sgd
  - protocol=within_subject
  - dataset.window=[-0.5,4.5]
  - augmentation=crops
n_subjects: {bnci: 9, hands: 10, graz: 10}
columns:
  - name: 2a
    data: bnci
    overrides: [dataset=bnci2014_001, "dataset.classes=[left_hand,right_hand]"]
  - name: Salas Hands
    data: hands
    overrides: &salas [dataset=salas, "dataset.classes=[exec_right,imag_third]", preprocessing.notch.frequency=60]
  - {name: Salas Graz, data: graz, overrides: *salas}
rows:
  - {name: deep, overrides: [model=spectrogram_deep], published: [64.8, 51.62, 49.82]}
  - {name: shallow, overrides: [model=spectrogram_shallow], published: [null, 51.08, 46.12]}
  - name: SVM
    overrides: [model=svm]
    published: [null, 67, 63]
    cells: &imagined
      Salas Hands: ["dataset.classes=[img_right,imag_third]"]
      Salas Graz: ["dataset.classes=[img_right,imag_third]"]
  - {name: LDA, overrides: [model=lda, model.shrinkage=false], published: [null, 67, 63], cells: *imagined}
  - {name: kNN, overrides: [model=knn], published: [null, 67, 63], cells: *imagined}
notes:
  - >-
    On Salas the CNNs tell an executed hand from the third arm, as in the thesis. SVM, LDA and kNN tell an
    imagined hand from it, as in Salas's own 67 and 63. Those are the best of the three for each subject,
    which lets test data choose, so ours are reported apart and should be expected to score less.
  - >-
    The causal FIR delays the signal by 0.5 s, so dataset.window=[-0.5,4.5] holds the study's -1 to 4 s.
  - >-
    The published Salas CNN figures are chance: those networks mostly predicted one class.
  - >-
    Choices: left against right hand on 2a; the right hand on Salas; five 2 s crops that vote;
    a 128-point FFT, hop 8, log power; the shallow network's 25 runs along time; training trials
    that swing by over 11.5 standard deviations are rejected.
