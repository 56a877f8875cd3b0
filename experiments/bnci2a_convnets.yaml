# The Shallow and Deep ConvNets against filter-bank CSP, in two frequency bands.
# Run it with `bcibench reproduce bnci2a_convnets`. docs/tables.md explains this file's format.
format_version: 1
title: The Shallow and Deep ConvNets against filter-bank CSP on BCI Competition IV 2a (Schirrmeister et al. 2017)
overrides: [dataset=bnci2014_001, preprocessing=schirrmeister, training=two_phase, protocol=cross_session]
n_subjects: 9
columns:
  - {name: 0-38 Hz}
  - {name: 4-38 Hz, overrides: [preprocessing.lowpass.low=4]}
rows:
  - name: filter-bank CSP
    overrides: [model=fbcsp, "dataset.window=[0.5,4]", model.n_features=40]
    cells:
      0-38 Hz: ["model.bands=[[0.5,4],[4,8],[8,12],[12,16],[16,20],[20,24],[24,28],[28,32],[32,38]]"]
      4-38 Hz: ["model.bands=[[4,8],[8,12],[12,16],[16,20],[20,24],[24,28],[28,32],[32,38]]"]
    published: [68.0, 67.8]
  - {name: Shallow ConvNet, overrides: [model=shallow_convnet, model.cropped=true], published: [73.7, 71.9]}
  - {name: Deep ConvNet, overrides: [model=deep_convnet, model.cropped=true], published: [70.9, 70.1]}
notes:
  - >-
    Each subject has a model of their own. Session 1 is used for training and validation, and session 2
    only for testing.
  - >-
    Choices: filter-bank common spatial patterns (CSP) use bands about 4 Hz wide, and the signal from 0.5
    to 4 s after the cue. The spatial filters are fitted for each class against the others, and the 40
    features that have the most mutual information with the class are kept.
