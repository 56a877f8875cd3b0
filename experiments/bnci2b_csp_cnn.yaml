# A 1-D CNN on the raw signal (FW1), and after a filter bank and CSP (FW2), for each subject.
# Run it with `bcibench reproduce bnci2b_csp_cnn`. docs/tables.md explains this file's format.
format_version: 1
title: A 1-D CNN with and without a filter bank and CSP, on BCI Competition IV 2b (Abilzade 2019)
overrides: [dataset=bnci2014_004, "dataset.sessions=[1,2]", "dataset.window=[0,3]", protocol=chronological, training=steps]
n_subjects: 9
columns:
  - {name: FW1, overrides: [model=cnn1d, preprocessing=microvolts]}
  - {name: FW2, overrides: [model=cnn1d, preprocessing=fw2]}
  - {name: CSP LDA, overrides: [model=csp_lda, model.n_components=10, preprocessing=filter_bank]}
  - name: FW2 averaged
    overrides: [model=cnn1d, model.readout=mean, model.kernel=3, model.maps=30, preprocessing=fw2,
      preprocessing.csp.n_components=12, preprocessing.csp.whiten=false, training.steps=300, training.lr=0.001,
      training.schedule=cosine]
rows:
  - name: S1
    overrides: ["dataset.subjects=[1]"]
    published: [60.2, 79.1, null, null]
    cells:
      FW1: [model.kernel=5, model.maps=40]
      FW2: [preprocessing.csp.n_components=14, model.kernel=23, model.maps=20]
  - name: S2
    overrides: ["dataset.subjects=[2]"]
    published: [59.0, 61.9, null, null]
    cells:
      FW1: [model.kernel=18, model.maps=20]
      FW2: [preprocessing.csp.n_components=6, model.kernel=13, model.maps=20]
  - name: S3
    overrides: ["dataset.subjects=[3]"]
    published: [55.7, 63.2, null, null]
    cells:
      FW1: [model.kernel=15, model.maps=40, model.layers=5]
      FW2: [preprocessing.csp.n_components=2, model.kernel=3, model.maps=20]
  - name: S4
    overrides: ["dataset.subjects=[4]"]
    published: [87.6, 94.2, null, null]
    cells:
      FW1: [model.kernel=15, model.maps=20]
      FW2: [preprocessing.csp.n_components=12, model.kernel=3, model.maps=30]
  - name: S5
    overrides: ["dataset.subjects=[5]"]
    published: [58.1, 72.5, null, null]
    cells:
      FW1: [model.kernel=15, model.maps=20]
      FW2: [preprocessing.csp.n_components=10, model.kernel=13, model.maps=30]
  - name: S6
    overrides: ["dataset.subjects=[6]"]
    published: [48.2, 82.9, null, null]
    cells:
      FW1: [model.kernel=15, model.maps=20]
      FW2: [preprocessing.csp.n_components=2, model.kernel=13, model.maps=20]
  - name: S7
    overrides: ["dataset.subjects=[7]"]
    published: [61.2, 66.0, null, null]
    cells:
      FW1: [model.kernel=15, model.maps=20]
      FW2: [preprocessing.csp.n_components=2, model.kernel=13, model.maps=30]
  - name: S8
    overrides: ["dataset.subjects=[8]"]
    published: [60.0, 72.3, null, null]
    cells:
      FW1: [model.kernel=15, model.maps=20]
      FW2: [preprocessing.csp.n_components=14, model.kernel=3, model.maps=30]
  - name: S9
    overrides: ["dataset.subjects=[9]"]
    published: [59.3, 65.0, null, null]
    cells:
      FW1: [model.kernel=18, model.maps=17]
      FW2: [preprocessing.csp.n_components=10, model.kernel=23, model.maps=20]
  - {name: mean, mean_of: [S1, S2, S3, S4, S5, S6, S7, S8, S9], published: [61.2, 74.0, null, null]}
  - {name: pooled, overrides: [protocol.pooled=true], published: [64.3, 72.4, null, null]}
notes:
  - >-
    In FW1 the network gets the raw signal. In FW2 it gets the outputs of a filter bank and common spatial
    patterns (CSP). S1 to S9 are the subjects, and pooled is one model for all of them.
  - >-
    Expect lower scores than were published. The study reports each subject's best test result, and its
    script puts the last training trial into the test set too. We score the network once, when its training
    has ended.
  - >-
    Each subject's network size and number of CSP outputs are the study's, which chose them by their test
    results.
  - >-
    The published FW2 figures of the nine subjects average 73.0, although the study gives their mean as 74.0.
  - >-
    Choices: the loss is cross-entropy; training.loss=relu_squared_error gives the study's. FW1 gets the
    unfiltered signal, as the study's text says; preprocessing=fw1 gives the band-pass filter of its script.
    The EOG channels are left out, so S1 has 14 CSP outputs in place of 20.
  - >-
    The columns CSP LDA and FW2 averaged are not in the study. CSP LDA is a classical baseline: CSP on the
    same five bands, then linear discriminant analysis. The study's network overfits, because its dense
    layer gets every time sample. In FW2 averaged, that layer gets only each feature map's mean over time.
