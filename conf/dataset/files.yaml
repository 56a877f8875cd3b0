# A folder of your own recordings. See docs/own-recordings.md.
_target_: bcibench.data.Files
root: ???
pattern: null
events: ???
window: [0, 3]
