"""The event codes and electrodes of BCI Competition IV, datasets 2a and 2b (Tangermann et al. 2012).

They are the same in the original GDF files (gdf.py) and in their copy as .npz (toolboxes/graz_npz.py).
"""

from bcibench.data.recording import Recording

TRIAL_START = 768
CUE_BY_CLASS = {1: 769, 2: 770, 3: 771, 4: 772}  # left hand, right hand, feet, tongue
HIDDEN_CUE = 783
"""The cue of every trial in the evaluation sessions, whose true classes were published later."""
CUES = (*CUE_BY_CLASS.values(), HIDDEN_CUE)
REJECTED_TRIAL = 1023
NEW_RUN = 32766

ELECTRODES_OF_2A = "Fz FC3 FC1 FCz FC2 FC4 C5 C3 C1 Cz C2 C4 C6 CP3 CP1 CPz CP2 CP4 P1 Pz P2 POz".split()


def warn_of_hidden_classes(recording: Recording) -> Recording:
    """Add the warning that the cues hide their classes, and the option that reveals them as a hint."""
    return recording.changed(hints={"labels_file": "'{stem}.mat'"}).warned(
        f"its classes are hidden (event {HIDDEN_CUE}). Name the file of true labels, as in "
        "labels_file='{stem}.mat'."
    )
