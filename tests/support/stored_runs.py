"""Writing the files of finished runs with planted scores, to test `compare` without training."""

import json

import pandas as pd
import yaml

TRIALS = 40
DATASET = {"kind": "Files", "root": "/data/a", "subjects": "all", "window": [0.0, 3.0], "resample": None}
PROTOCOL = {"kind": "SubjectKFold", "k": 5, "shuffle": False, "n_train_subjects": None}


def write_run(
    folder, hits, model="KNN", seed=0, name=None, dataset=None, protocol=None, options=None, **facts
):
    """`hits` has each subject's number of right predictions, of `TRIALS`."""
    rows = []
    for subject, n_right in enumerate(hits, 1):
        for trial in range(TRIALS):
            label, other = ("left", "right") if trial % 2 else ("right", "left")
            rows.append((0, subject, 1 + trial % 3, 1, trial, label, label if trial < n_right else other))
    folder.mkdir(parents=True)
    columns = ["fold", "subject", "session", "run", "onset", "label", "predicted"]
    pd.DataFrame(rows, columns=columns).to_csv(folder / "predictions.csv", index=False)
    dataset = DATASET | (dataset or {})
    summary = {
        "format_version": 1,
        "run_id": None,
        "metric": "accuracy",
        "n_trials": len(rows),
        "n_subjects": len(hits),
        "classes": ["left", "right"],
        "channels": ["C3", "C4"],
        "sfreq": 100.0,
        "dropped": {},
        "data_fingerprint": repr((dataset, len(hits))),
        "folds": [{"fold": 0, "epochs": 0, "n_parameters": 1200, "train_seconds": 0.5}],
        "config": {
            "dataset": dataset,
            "model": {"kind": model, **(options or {})},
            "protocol": protocol or PROTOCOL,
            "training": {"kind": "Training", "epochs": 100},
            "augmentation": {"kind": "Augmentation", "crops": 1, "vote": True},
            "preprocessing": [],
            "seed": seed,
        },
        **facts,
    }
    (folder / "result.json").write_text(json.dumps(summary))
    (folder / "config.yaml").write_text(yaml.safe_dump({"name": name, "out": str(folder)}))
    return folder
