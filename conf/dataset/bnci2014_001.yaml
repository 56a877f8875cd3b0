# BCI Competition IV 2a (Tangermann et al. 2012): four classes of motor imagery, read through MOABB.
# The window is that of Schirrmeister et al. 2017.
defaults: [moabb, _self_]
name: BNCI2014_001
window: [-0.5, 4]
