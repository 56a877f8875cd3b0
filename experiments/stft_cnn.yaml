# The third-arm study's CNNs on spectrograms, and three classical classifiers.
# Run it with `bcibench reproduce stft_cnn`. docs/tables.md explains this file's format.
format_version: 1
title: The third-arm study's CNNs on spectrograms (data of Salas 2019 and BCI Competition IV 2a)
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
    Hands and Graz are the two conditions of Salas's data, whose cues were virtual arms and arrows. There,
    the deep and shallow CNNs tell a real hand movement from an imagined movement of a third arm, as in the
    study. SVM, LDA and kNN tell an imagined hand movement from the third arm, as Salas did.
  - >-
    The published 67 and 63 are Salas's own, and take the best of SVM, LDA and kNN for each subject. That
    lets the test data choose the model. We score each of the three separately, so expect lower figures.
  - >-
    The FIR filter uses only past samples, and delays the signal by 0.5 s. So dataset.window=[-0.5,4.5]
    holds the signal of the study's window, from -1 to 4 s.
  - >-
    The published figures of the CNNs on Salas's data are at chance: those networks mostly predicted one class.
  - >-
    Choices: on 2a the classes are the left and right hand, and on Salas's data the hand is the right one.
    Each trial is cut into five overlapping crops of 2 s, whose predictions are averaged. The spectrograms
    hold log power, from a 128-point FFT every 8 samples. The shallow network's kernel of length 25 lies
    along time, not frequency. A training trial is rejected if it spans more than 11.5 standard deviations
    from peak to peak.
