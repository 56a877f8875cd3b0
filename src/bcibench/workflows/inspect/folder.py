"""Reading every recording in a folder, to propose a dataset."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bcibench.data.datasets.user_files import Files
from bcibench.data.pattern import walk
from bcibench.data.quality import ARBITRARY_UNIT, USUAL_MAXIMUM_VOLTS, amplitude_problem, eeg_amplitude
from bcibench.data.readers.by_suffix import companions
from bcibench.data.readers.event_files import usual_companion
from bcibench.data.recording import Recording
from bcibench.errors import InputError, listing
from bcibench.workflows.inspect.pattern import propose_pattern


@dataclass
class Survey:
    """What the files of a dataset hold."""

    first: Recording | None = None
    """The first that has events, or else the first."""
    counts: dict[str, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))
    """Events by subject. Where a file is one class, it counts once."""
    n_files: int = 0
    rates: set[float] = field(default_factory=set)
    amplitudes: list[float] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def survey(dataset: Files) -> Survey:
    """Read all files. One that cannot be read is a warning, unless none can."""
    found, errors = Survey(), []
    seen: dict[str, str] = {}
    for source in dataset.sources():
        try:
            (recording,) = dataset.read(source)
        except InputError as error:
            errors.append(error)
            continue
        if (original := seen.setdefault(recording.digest(), recording.origin)) != recording.origin:
            found.warnings.append(f"{recording.origin} is a duplicate of {original}, and is used once.")
            continue
        if found.first is None or (recording.events and not found.first.events):
            found.first = recording
        counts = recording.event_counts()
        found.counts[source.subject].update(list(counts) if recording.indivisible else counts)
        found.n_files += 1
        found.rates.add(recording.sfreq)
        found.amplitudes.append(eeg_amplitude(recording))
        found.warnings += recording.warnings
    if found.first is None:
        raise errors[0]
    found.warnings[:0] = [
        f"{error} Until it is mended or moved, the dataset will not load." for error in errors
    ]
    return found


def propose_dataset(root: Path, given: dict[str, Any]) -> tuple[dict[str, Any], Survey]:
    """Options of `Files` for a folder, beyond those `given`, and what the files then hold."""

    def files(**options: Any) -> Files:
        return Files.checked({"root": root, **options, "events": {}, "check_amplitude": False}, "")

    options, notes = dict(given), []
    paths = list(files(**options).match_recordings()[0])
    suffix, _ = Counter(map(_suffix, paths)).most_common(1)[0]
    names = [path.relative_to(root).as_posix() for path in paths if _suffix(path) == suffix]
    with_headers = suffix == ".mat" and all(usual_companion(root / name) for name in names)
    chooses_pattern = "pattern" not in options and not (root / "dataset_description.json").exists()
    if chooses_pattern:
        options["pattern"] = propose_pattern(names, suffix, False, with_headers)
    found = survey(files(**options))
    assert found.first
    if not found.first.events:
        by_name = propose_pattern(names, suffix, True, with_headers)
        more = {key: value for key, value in found.first.hints.items() if key.endswith("_column")}
        if more or (chooses_pattern and "{label}" in by_name and (more := {"pattern": by_name})):
            options |= more
            found = survey(files(**options))
    if "unit" not in options and (
        any(map(amplitude_problem, found.amplitudes)) or min(found.amplitudes) > USUAL_MAXIMUM_VOLTS
    ):
        options["unit"] = ARBITRARY_UNIT
        found = survey(files(**options))
        notes.append(
            "The amplitudes cannot be EEG's, so the unit is taken as arbitrary. If you know it, give it."
        )
    if len(found.rates) > 1:
        options["resample"] = min(found.rates)
        notes.append(f"The files differ in rate ({listing(sorted(found.rates))} Hz), so all are resampled.")
    dataset = files(**options)
    used = {
        path
        for source in dataset.sources()
        for path in (*source.paths, *companions(source.paths[0], dataset))
    }
    if left_out := sorted(name for name in walk(root) if root / name not in used):
        notes.append(f"Not part of this dataset, {len(left_out)} files: {listing(left_out, 4)}.")
    found.warnings[:0] = notes
    return options, found


def _suffix(path: Path) -> str:
    return Path(path.stem).suffix + path.suffix if path.suffix.lower() == ".gz" else path.suffix
