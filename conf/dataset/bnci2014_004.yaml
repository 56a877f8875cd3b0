# BCI Competition IV 2b (Leeb et al. 2007): imagery of the left or right hand, read through MOABB.
# Sessions 1 and 2 were recorded without feedback.
defaults: [moabb, _self_]
name: BNCI2014_004
window: [0, 3]
