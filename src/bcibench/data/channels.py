"""Electrode names: their standard spelling, their types, their positions and named sets."""

import functools
import re
from collections.abc import Sequence
from typing import Literal

import numpy as np

from bcibench.errors import InputError, listing, suggest

_ROW_18 = "FC5 FC3 FC1 FC2 FC4 FC6 C5 C3 C1 C2 C4 C6 CP5 CP3 CP1 CP2 CP4 CP6"
ELECTRODE_SETS = {
    "5": "C3 Cz C4 CP3 CP4",
    "8": "FC5 FC1 FC2 FC6 CP5 CP1 CP2 CP6",
    "8_2": "FC3 FC4 C5 C1 C2 C6 CP3 CP4",
    "8_3": "FC1 FC2 C5 C3 C4 C6 CP1 CP2",
    "8_4": "FC3 FC4 C3 C1 C2 C4 CP3 CP4",
    "8_5": "FC5 FC6 C3 C1 C2 C4 CP5 CP6",
    "8_6": "FC5 FC6 C5 C3 C1 C2 C4 C6",
    "12": "FC3 FCz FC4 C5 C3 C1 Cz C2 C4 C6 CP3 CPz CP4",  # the study's name for 13 electrodes
    "14": "FC3 FC1 FCz FC2 FC4 C5 C3 C1 Cz C2 C4 C6 CP3 CP4",
    "14_2": "FC3 FC1 FCz FC2 FC4 C5 C3 C1 Cz C2 C4 C6 CP1 CP2",
    "14_3": "FC5 FC3 FC1 FC2 FC4 FC6 C3 C1 C2 C4 CP3 CP1 CP2 CP4",
    "14_4": "FC5 FC3 FC1 FC2 FC4 FC6 C5 C3 C1 C2 C4 C6 CP1 CP2",
    "16": "FC5 FC3 FC1 FC2 FC4 FC6 C3 C1 C2 C4 CP5 CP3 CP1 CP2 CP4 CP6",
    "16_2": "FC5 FC3 FC1 FC2 FC4 FC6 C5 C3 C1 C2 C4 C6 CP3 CP1 CP2 CP4",
    "16_openbci": "F3 Fz F4 FC5 FC1 FC2 FC6 T7 C3 Cz C4 T8 CP5 CP1 CP2 CP6",
    "16_bs": "Fp1 Fpz Fp2 AF3 AF4 F7 F8 T10 P7 PO7 O1 Oz O2 PO4 P8 Iz",
    "18": _ROW_18,
    "21": f"{_ROW_18} FCz Cz CPz",
}

Region = Literal["eyes", "motor", "away_from_eyes"]
_RIGHT_EYE = (0.36, 0.927, -0.103)

_OLD_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
_ELECTRODE = re.compile(
    r"(FP|AFP?|AFF|F|FF[CT]|FC|FT|FCC|FTT|C|T|CCP|TTP|CP|TP|CPP|TPP|P|PPO|PO|POO|O|OI|I|N|A|M)"
    r"(10|[1-9]|Z)H?"
)
_REFERENCE = re.compile(rf"{_ELECTRODE.pattern}|A1A2|A12|M1M2|CMS|CAR|AR|LM|LER|VREF")
_TYPE_PATTERNS = {
    "eog": r"eog",
    "ecg": r"e[ck]g",
    "emg": r"emg",
    "stim": r"^(sti\b|stim|status|trig|trg|marker(?!.?(index|type))|event|annotation)|dtrig",
    "misc": r"aux|^acc|gyr|^mag|^mot|^resp|^s[ap]o2|^pol |^ppg|^pleth|^gsr|^eda|^temp|^exg\d+$"
    r"|count|index|^sample|^pack|battery|^time|^analog|^digital|^other|^not used|^unnamed"
    r"|imped|^cq|quality|^interpolated|^validation|^epoch|^trial|^photo|^[xyz]$|^[xyz]_dir"
    r"|^raw.?cq|^(eq|pow|pm)[._]|^cm$|^dig\b|^marker",
}


@functools.lru_cache(4096)
def standard_name(name: str) -> str:
    """'EEG FP1-Ref' is Fp1, 'Fc5.' is FC5 and T3 is T7. Other names are only trimmed."""
    trimmed = name.strip().strip(".").strip()
    core = re.sub(r"^EEG[\s:_.-]*|[\s_-](REF|LE|AVG|AV)$", "", trimmed.upper()).strip(".")
    if not _ELECTRODE.fullmatch(core):
        return trimmed
    spelt = core.replace("Z", "z").replace("H", "h")
    return _OLD_NAMES.get(core) or re.sub(r"^(A?)FP", r"\1Fp", spelt)


def standard_names(names: Sequence[str]) -> list[str]:
    """Standard spellings, but the file's own where two would otherwise collide."""
    spelt = [standard_name(name) for name in names]
    return [new if spelt.count(new) == 1 else old for old, new in zip(names, spelt, strict=True)]


def strip_common_reference(names: Sequence[str], fewest: int = 2) -> list[str]:
    """'EEG C3-Pz' is C3, if every electrode is against Pz. A bipolar montage keeps its names."""
    parts = [
        re.fullmatch(r"(?:EEG[\s:_.]*)?(\w+)\s*-\s*(\w+)", name.strip(), re.IGNORECASE) for name in names
    ]
    references = [part[2].upper() for part in parts if part and is_electrode(part[1])]
    if len(references) < fewest or len(set(references)) > 1 or not _REFERENCE.fullmatch(references[0]):
        return list(names)
    return [
        part[1] if part and part[2].upper() == references[0] else name
        for name, part in zip(names, parts, strict=True)
    ]


def is_electrode(name: str) -> bool:
    return _ELECTRODE.fullmatch(standard_name(name).upper()) is not None


def guess_type(name: str) -> str:
    """The MNE channel type that a name implies; eeg unless it says otherwise."""
    lower = re.sub(r"^eeg[\s:_.-]+(?=[a-z]{2})", "", name.strip().lower())
    return next((kind for kind, rule in _TYPE_PATTERNS.items() if re.search(rule, lower)), "eeg")


@functools.lru_cache(4096)
def channel_key(name: str) -> str:
    """Equal for all spellings of a channel."""
    return re.sub(r"^eeg[\s:_-]+", "", standard_name(name).casefold())


def find_channels(wanted: Sequence[str], present: Sequence[str], origin: str) -> list[int]:
    """The index in `present` of each wanted name."""
    exact = {name: row for row, name in enumerate(present)}
    loose = {channel_key(name): row for row, name in enumerate(present)}
    rows = [exact.get(name, loose.get(channel_key(name), -1)) for name in wanted]
    if -1 in rows:  # names that still carry the reference which they share
        bare = strip_common_reference(wanted, fewest=1)
        rows = [
            loose.get(channel_key(name), -1) if row < 0 else row for name, row in zip(bare, rows, strict=True)
        ]
    missing = [name for name, row in zip(wanted, rows, strict=True) if row < 0]
    if missing:
        raise InputError(
            f"{origin} has no channel {listing(missing)}. {suggest(missing[0], present)} "
            "If its channels are misnamed, give channel_names."
        )
    return rows


@functools.cache
def standard_sites() -> dict[str, np.ndarray]:
    import mne

    return mne.channels.make_standard_montage("spherical_1005").get_positions()["ch_pos"]


def positions(names: Sequence[str]) -> dict[str, np.ndarray]:
    """Unit vectors (right, front, up) on a spherical head, for the names that are 10-05 sites."""
    known = standard_sites()
    found = {name: known.get(standard_name(name)) for name in names}
    return {name: xyz / np.linalg.norm(xyz) for name, xyz in found.items() if xyz is not None}


def in_region(names: Sequence[str], region: Region) -> list[str]:
    """The names in a region of the head, by position. Those without one are in none."""

    def inside(xyz: np.ndarray) -> bool:
        from_eye = np.degrees(np.arccos(np.dot([abs(xyz[0]), xyz[1], xyz[2]], _RIGHT_EYE)))
        if region == "motor":
            return bool(abs(xyz[1]) < 0.33 and xyz[2] > 0.55)  # FC5 to CP6
        return bool(from_eye < 42 if region == "eyes" else from_eye > 57)  # F7 is 40°, F3 51°

    return [name for name, xyz in positions(names).items() if inside(xyz)]
