# One of MOABB's motor imagery, P300 or SSVEP datasets, chosen by dataset.name. See docs/moabb.md. For
# P300, set a shorter window, such as dataset.window=[0,0.8].
_target_: bcibench.data.Moabb
name: ???
root: null
subjects: all
window: [0, 3]
