"""Write synthetic recordings to practise on: six people, two sessions each, as MNE's FIF files.

usage: python examples/simulate.py [FOLDER]

The files go into ./simulated unless you name a folder. Each simulates imagined movements of the left and the
right hand, whose cues are annotated `left` and `right`. Nothing here was recorded from a person.
"""

import sys
from pathlib import Path

import mne

from bcibench.data import Synthetic

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "simulated")
folder.mkdir(parents=True, exist_ok=True)
simulation = Synthetic(n_subjects=6, trials_per_run=20)
for source in simulation.sources():
    (recording,) = simulation.read(source)
    info = mne.create_info(list(recording.channels), recording.sfreq, "eeg")
    raw = mne.io.RawArray(recording.signal, info, verbose="error")
    for cue in recording.events:
        raw.annotations.append(cue.sample / recording.sfreq, cue.length / recording.sfreq, cue.name)
    raw.save(folder / f"s{source.subject}_day{source.session}_raw.fif", overwrite=True, verbose="error")
print(f"Wrote {len(simulation.sources())} synthetic recordings into {folder}")
