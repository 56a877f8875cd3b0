"""What a channel's name tells: its standard spelling, its type and its position on the head.

Amplifiers and file formats write one electrode in many ways, such as 'C3', 'c3.' and 'EEG C3-Ref'. The
functions here let the rest of bcibench treat those as the same channel. The standard names are those of the
10-05 system (Oostenveld and Praamstra 2001), which extends the 10-20 system.

Spelling goes by the form of a name alone (`is_electrode`), while positions come from MNE's list of sites
(`locate_electrodes`). The two do not quite agree: A1 and M1, for example, are electrodes without a position.
"""

import functools
import re
from collections.abc import Sequence
from typing import Literal

import numpy as np

from bcibench.errors import InputError, listing, suggest

_SET_18 = "FC5 FC3 FC1 FC2 FC4 FC6 C5 C3 C1 C2 C4 C6 CP5 CP3 CP1 CP2 CP4 CP6"
ELECTRODE_SETS = {
    "5": "C3 Cz C4 CP3 CP4",
    "8": "FC5 FC1 FC2 FC6 CP5 CP1 CP2 CP6",
    "8_2": "FC3 FC4 C5 C1 C2 C6 CP3 CP4",
    "8_3": "FC1 FC2 C5 C3 C4 C6 CP1 CP2",
    "8_4": "FC3 FC4 C3 C1 C2 C4 CP3 CP4",
    "8_5": "FC5 FC6 C3 C1 C2 C4 CP5 CP6",
    "8_6": "FC5 FC6 C5 C3 C1 C2 C4 C6",
    "12": "FC3 FCz FC4 C5 C3 C1 Cz C2 C4 C6 CP3 CPz CP4",  # 13 electrodes, but Kessler calls it 12
    "14": "FC3 FC1 FCz FC2 FC4 C5 C3 C1 Cz C2 C4 C6 CP3 CP4",
    "14_2": "FC3 FC1 FCz FC2 FC4 C5 C3 C1 Cz C2 C4 C6 CP1 CP2",
    "14_3": "FC5 FC3 FC1 FC2 FC4 FC6 C3 C1 C2 C4 CP3 CP1 CP2 CP4",
    "14_4": "FC5 FC3 FC1 FC2 FC4 FC6 C5 C3 C1 C2 C4 C6 CP1 CP2",
    "16": "FC5 FC3 FC1 FC2 FC4 FC6 C3 C1 C2 C4 CP5 CP3 CP1 CP2 CP4 CP6",
    "16_2": "FC5 FC3 FC1 FC2 FC4 FC6 C5 C3 C1 C2 C4 C6 CP3 CP1 CP2 CP4",
    "16_openbci": "F3 Fz F4 FC5 FC1 FC2 FC6 T7 C3 Cz C4 T8 CP5 CP1 CP2 CP6",
    "16_bs": "Fp1 Fpz Fp2 AF3 AF4 F7 F8 T10 P7 PO7 O1 Oz O2 PO4 P8 Iz",
    "18": _SET_18,
    "21": f"{_SET_18} FCz Cz CPz",
}
"""The sets of electrodes that the option `dataset.channels` can name, as in `dataset.channels=16_openbci`.
They and their names are from Kessler (2021), a study of PhysioNet's motor imagery data, and
experiments/physionet_channels.yaml has a row for each. A name starts with the number of electrodes, and a
suffix tells sets of one size apart: "8_2" is the second set of eight. "16_bs" is the only set with no
electrode over the motor cortex."""

Region = Literal["eyes", "motor", "away_from_eyes"]
"""The regions of the head that the option `dataset.region` can name."""

# Positions are unit vectors (right, front, up) from the centre of a spherical head.
_RIGHT_EYE = (0.36, 0.927, -0.103)
# The angle from the nearer eye below which an electrode is beside the eyes, and above which it is away from
# them. For comparison, F7 is at 40 degrees and F3 at 51.
_BESIDE_EYES_DEGREES = 42
_AWAY_FROM_EYES_DEGREES = 57
# On the motor strip, `front` lies within plus and minus the half width, and `up` is above the minimum height.
# That spans FC5 to CP6.
_MOTOR_HALF_WIDTH = 0.33
_MOTOR_MIN_HEIGHT = 0.55

_NOT_FOUND = -1  # in place of a channel's index

# Four electrodes of the 10-20 system have other names in its extensions.
_RENAMED_ELECTRODES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
# An electrode's name in capitals: the letters of its row on the head, then a number or Z for the midline, and
# H for a half position.
_ELECTRODE = re.compile(
    r"(FP|AFP?|AFF|F|FF[CT]|FC|FT|FCC|FTT|C|T|CCP|TTP|CP|TP|CPP|TPP|P|PPO|PO|POO|O|OI|I|N|A|M)"
    r"(10|[1-9]|Z)H?"
)
# What files add around an electrode's name: 'EEG ' in front, or a word for the reference behind.
_PREFIX_OR_SUFFIX = re.compile(r"^EEG[\s:_.-]*|[\s_-](REF|LE|AVG|AV)$")
# A name such as 'EEG C3-Pz', of a channel that is measured against a reference.
_REFERENCED_NAME = re.compile(r"(?:EEG[\s:_.]*)?(?P<site>\w+)\s*-\s*(?P<reference>\w+)", re.IGNORECASE)
# A reference is an electrode, or a usual abbreviation, as for linked ears or the common average.
_REFERENCE = re.compile(rf"{_ELECTRODE.pattern}|A1A2|A12|M1M2|CMS|CAR|AR|LM|LER|VREF")
# A channel between the two earlobes or mastoids, such as 'EEG A2-A1'.
_BETWEEN_REFERENCES = re.compile(r"(EEG[\s:_.-]*)?[AM][12]\s*[-+_:/]?\s*[AM][12]", re.IGNORECASE)
# For each of MNE's channel types, a regular expression for the lower-case names that imply it. It may match
# anywhere in the name, and the first type that matches counts. "stim" is a trigger channel, and "misc" covers
# sensors, counters and measures of contact quality.
_TYPE_PATTERNS = {
    "eog": r"eog",
    "ecg": r"e[ck]g",
    "emg": r"emg",
    # Such as 'STI 014', 'DIG DTRIG' and Emotiv's 'MarkerValueInt', but not its 'MarkerIndex' or 'MarkerType'.
    "stim": r"^(sti\b|stim|status|trig|trg|marker(?!.?(index|type))|event|annotation)|dtrig",
    "misc": (
        # Other sensors, such as 'Right AUX', 'MOT.Q0' (motion), 'SpO2', 'GSR' and 'EDA' (skin conductance),
        # and the extra inputs of Nihon Kohden ('POL E') and BioSemi ('EXG1').
        r"aux|^acc|gyr|^mag|^mot|^resp|^s[ap]o2|^pol |^ppg|^pleth|^gsr|^eda|^temp|^exg\d+$"
        # Counters, clocks and spare columns, such as 'Sample Index', 'Packet' and 'Analog Channel 0'.
        r"|count|index|^sample|^pack|battery|^time|^analog|^digital|^other|^not used|^unnamed"
        # Such as 'Impedance', Emotiv's contact quality 'CQ.AF3', 'Photodiode', and a sensor's axis 'x_dir'.
        r"|imped|^cq|quality|^interpolated|^validation|^epoch|^trial|^photo|^[xyz]$|^[xyz]_dir"
        # Emotiv's 'RAW_CQ' and its derived measures ('EQ.AF3', 'POW.AF3.Alpha', 'PM.Focus'), a common-mode
        # sensor 'CM', a digital input 'DIG 1', and the marker columns that "stim" has left out.
        r"|^raw.?cq|^(eq|pow|pm)[._]|^cm$|^dig\b|^marker"
    ),
}


@functools.lru_cache(maxsize=4096)
def standardise_name(name: str) -> str:
    """Spell an electrode's name the standard way: 'EEG FP1-Ref' becomes 'Fp1', 'Fc5.' 'FC5', and 'T3' 'T7'.

    A name that is not an electrode's only loses the spaces and dots at its ends.
    """
    trimmed = name.strip().strip(".").strip()
    capitals = _PREFIX_OR_SUFFIX.sub("", trimmed.upper()).strip(".")
    if not _ELECTRODE.fullmatch(capitals):
        return trimmed
    if capitals in _RENAMED_ELECTRODES:
        return _RENAMED_ELECTRODES[capitals]
    # The standard has three small letters: z, h and the p of Fp.
    spelling = capitals.replace("Z", "z").replace("H", "h")
    return re.sub(r"^(A?)FP", r"\1Fp", spelling)


def standardise_names(names: Sequence[str]) -> list[str]:
    """Spell all channels of a file the standard way, except for those that would then share a name."""
    spellings = [standardise_name(name) for name in names]
    return [
        spelling if spellings.count(spelling) == 1 else name
        for name, spelling in zip(names, spellings, strict=True)
    ]


def strip_common_reference(names: Sequence[str], fewest: int = 2) -> list[str]:
    """Remove from the names a reference that they share: 'EEG C3-Pz' and 'EEG C4-Pz' become 'C3' and 'C4'.

    At least `fewest` electrodes must name a reference, and all of those the same one, which must be an
    electrode or a usual abbreviation such as CAR. Otherwise the names are returned unchanged, so a bipolar
    montage keeps its names. In a file's own names, one such name alone could be a bipolar channel, hence the
    default of 2. `fewest=1` is for names that the user has typed, of which there may be only one.
    """
    matches = [_REFERENCED_NAME.fullmatch(name.strip()) for name in names]
    references = [match["reference"].upper() for match in matches if match and is_electrode(match["site"])]
    if len(references) < fewest or len(set(references)) > 1:
        return list(names)
    common_reference = references[0]
    if not _REFERENCE.fullmatch(common_reference):
        return list(names)
    bare_names = []
    for name, match in zip(names, matches, strict=True):
        if match and match["reference"].upper() == common_reference:
            bare_names.append(match["site"])
        else:
            bare_names.append(name)
    return bare_names


def is_electrode(name: str) -> bool:
    """Whether a name, once standardised, has the form of a 10-05 electrode's. It need not exist on a cap."""
    return _ELECTRODE.fullmatch(standardise_name(name).upper()) is not None


def is_between_references(name: str) -> bool:
    """Whether a name is that of the voltage between the earlobes or the mastoids, as 'EEG A2-A1' is."""
    return _BETWEEN_REFERENCES.fullmatch(name.strip(" .")) is not None


def guess_channel_type(name: str) -> str:
    """Guess a channel's MNE type from its name: "eog", "ecg", "emg", "stim", "misc", or else "eeg"."""
    # Some files put 'EEG ' in front of every name, even a trigger channel's. It is removed if two letters
    # follow, so 'EEG X' does not become the sensor axis 'x'.
    bare_name = re.sub(r"^eeg[\s:_.-]+(?=[a-z]{2})", "", name.strip().lower())
    for channel_type, pattern in _TYPE_PATTERNS.items():
        if re.search(pattern, bare_name):
            return channel_type
    return "eeg"


@functools.lru_cache(maxsize=4096)
def make_channel_key(name: str) -> str:
    """Make the key by which channels are compared, so that 'C3', 'c3.' and 'EEG C3-Ref' are equal."""
    # `standardise_name` removes 'EEG ' only from electrodes. This removes it from others, such as 'EEG 001'.
    return re.sub(r"^eeg[\s:_-]+", "", standardise_name(name).casefold())


def find_channels(wanted: Sequence[str], present: Sequence[str], origin: str) -> list[int]:
    """Find the index in `present` of each `wanted` name, allowing for the usual differences in spelling.

    An exact match is preferred. If a name is not found, an InputError is raised. Its message starts with
    `origin`, which says whose channels `present` are: usually a file's path.
    """
    row_by_name = {name: row for row, name in enumerate(present)}
    row_by_key = {make_channel_key(name): row for row, name in enumerate(present)}
    rows = [row_by_name.get(name, row_by_key.get(make_channel_key(name), _NOT_FOUND)) for name in wanted]
    if _NOT_FOUND in rows:
        # The wanted names may still carry a reference, as in 'C3-Pz', that the present ones have lost.
        for index, bare_name in enumerate(strip_common_reference(wanted, fewest=1)):
            if rows[index] == _NOT_FOUND:
                rows[index] = row_by_key.get(make_channel_key(bare_name), _NOT_FOUND)
    missing = [name for name, row in zip(wanted, rows, strict=True) if row == _NOT_FOUND]
    if missing:
        raise InputError(
            f"{origin} has no channel {listing(missing)}. {suggest(missing[0], present)} "
            "If its channels are misnamed, give channel_names."
        )
    return rows


@functools.cache
def load_standard_sites() -> dict[str, np.ndarray]:
    """Load the positions of MNE's 10-05 sites on a spherical head, in metres, by name."""
    import mne

    return mne.channels.make_standard_montage("spherical_1005").get_positions()["ch_pos"]


def locate_electrodes(names: Sequence[str]) -> dict[str, np.ndarray]:
    """Look up where electrodes are, each as a unit vector (right, front, up) on a spherical head.

    The result is keyed by the names as they were passed. Those that are not among MNE's sites are left out.
    """
    sites = load_standard_sites()
    unit_vectors = {}
    for name in names:
        site = sites.get(standardise_name(name))
        if site is not None:
            unit_vectors[name] = site / np.linalg.norm(site)
    return unit_vectors


def select_in_region(names: Sequence[str], region: Region) -> list[str]:
    """Select the channels that lie in a region of the head. A channel of unknown position lies in none."""
    return [name for name, position in locate_electrodes(names).items() if _is_in_region(position, region)]


def _is_in_region(position: np.ndarray, region: Region) -> bool:
    """Whether the point of the head that a unit vector (right, front, up) stands for lies in a region."""
    right, front, up = position
    if region == "motor":
        return bool(abs(front) < _MOTOR_HALF_WIDTH and up > _MOTOR_MIN_HEIGHT)
    # Mirrored to the right side, a position's angle from the right eye is its angle from the nearer eye.
    degrees_from_eye = np.degrees(np.arccos(np.dot([abs(right), front, up], _RIGHT_EYE)))
    if region == "eyes":
        return bool(degrees_from_eye < _BESIDE_EYES_DEGREES)
    return bool(degrees_from_eye > _AWAY_FROM_EYES_DEGREES)
