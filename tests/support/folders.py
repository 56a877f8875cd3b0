"""Writing a small BIDS folder."""

from support.signals import recording, write_edf


def write_bids(root, task, column="trial_type", seed=0):
    """One run of 20 left and 20 right cues, which `column` of events.tsv names. Returns the data file."""
    stem = root / "sub-01" / "eeg" / f"sub-01_task-{task}_run-1"
    path = write_edf(stem.with_name(f"{stem.name}_eeg.edf"), recording(82, seed=seed).changed(events=()))
    (root / "dataset_description.json").write_text('{"Name": "synthetic", "BIDSVersion": "1.8.0"}')
    (root / "participants.tsv").write_text("participant_id\nsub-01\n")
    extra_name, extra_value = ("", "") if column == "trial_type" else ("trial_type\t", "cue\t")
    events = [f"{1 + 2 * n}\t0\t{extra_value}{'right' if n % 2 else 'left'}\n" for n in range(40)]
    sidecars = {
        "events.tsv": f"onset\tduration\t{extra_name}{column}\n" + "".join(events),
        "channels.tsv": "name\ttype\tunits\n" + "".join(f"{name}\tEEG\tuV\n" for name in ("C3", "Cz", "C4")),
        "eeg.json": f'{{"TaskName": "{task}", "SamplingFrequency": 100}}',
    }
    for ending, text in sidecars.items():
        stem.with_name(f"{stem.name}_{ending}").write_text(text)
    return path
