# A motor-imagery, P300 or SSVEP set of MOABB: see docs/moabb.md. For P300, set a window such as [0,0.8].
_target_: bcibench.data.Moabb
name: ???
root: null
subjects: all
window: [0, 3]
