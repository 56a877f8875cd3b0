"""How MOABB lays out each of its motor-imagery, P300 and SSVEP sets, and which cannot be used."""

from dataclasses import dataclass, field

CHECKED_VERSION = "1.7.2"


@dataclass(frozen=True)
class Joined:
    """Ready-cut trials laid end to end, each with one event. Unless said, all are equally long."""

    zeros_before: int = 0
    """Samples of padding before each trial."""
    zeros_after: int = 0
    zeros_halfway: int = 0
    """Samples of padding between the first half of the trials and the second."""
    pieces: int = 1
    """MOABB splits each trial into this many that overlap. Only the first starts at the cue."""
    lead: float | None = None
    """For trials that differ in length: the seconds from a trial's start to its event."""


@dataclass(frozen=True)
class Facts:
    """The defaults are those of a continuous recording in volts, with an event at each cue."""

    cue: float = 0
    """Seconds from MOABB's event to time 0. Its `interval` may start elsewhere."""
    trial_marks: tuple[int, int] | None = None
    """The codes that start and stop a trial, where MOABB's event gives only its class."""
    joined: Joined | None = None
    first_session: int | None = 0
    """MOABB's number for the first session; None if its numbers give only the order."""
    unused_session: tuple[str, str] | None = None
    """MOABB's name for a session that is left out, and the reason."""
    scale: float | None = 1
    """Volts per number from MOABB; None if it passes on a file's numbers, volts or microvolts."""
    classes: dict[str, int] = field(default_factory=dict)
    """The event code of each class, where MOABB's names are wrong or in doubt."""
    mixed_in_test_run: str | None = None
    """A class whose name MOABB gives to trials of two classes in the run `test`."""
    sorted_by_class: bool = False
    """The files do not keep the order in which the trials were recorded."""
    gaps_are_zeros: bool = False
    """MOABB overwrites missing values with zeros."""
    false_bad_marks: bool = False
    """MOABB marks every event that is no cue as a bad stretch."""
    licence: str | None = None
    """What has to be accepted before a download."""
    fixed: tuple[str, ...] = ()
    """Constructor arguments that may not be given: they lose runs, mislabel trials or evade the root."""


def _each(names: str, facts: Facts) -> dict[str, Facts]:
    return dict.fromkeys(names.split(), facts)


_PLAIN = """
    AlexMI BI2012 BI2014a BI2014b BI2015a BI2015b BNCI2014_008 BNCI2014_009 BNCI2015_001 BNCI2015_003
    BNCI2015_006 BNCI2015_007 BNCI2015_008 BNCI2015_009 BNCI2015_010 BNCI2015_012 BNCI2015_013 BNCI2016_002
    BNCI2020_001 BNCI2024_001 BNCI2025_001 Brandl2020 Cattan2019_VR Chailloux2020 Chang2025 Dreyer2023
    Dreyer2023A Dreyer2023B Dreyer2023C EPFLP300 ErpCore2021_ERN ErpCore2021_LRP ErpCore2021_MMN
    ErpCore2021_N170 ErpCore2021_N2pc ErpCore2021_N400 ErpCore2021_P3 Forenzo2023 Gao2026 GrosseWentrup2009
    GuttmannFlury2025_ME GuttmannFlury2025_MI GuttmannFlury2025_P300 Jeong2020 Kaya2018 Kojima2024A
    Kojima2024B Kumar2024 Lee2024_AC Lee2024_BS Lee2024_DL Lee2024_EL Lee2024_TV Liu2024 Liu2025 Ma2020
    PhysionetMI Rozado2015 Schirrmeister2017 Speier2017 Tavakolan2017 TrianaGuzman2024 Wu2020 Yi2025
    Zhang2017 Zhang2025 Zheng2020 Zhou2020
"""
_MAINSAH = " ".join(f"Mainsah2025_{study}" for study in [*"ABCDEFGHIJKLMNOPQR", "S1", "S2"])
_PADDED = Joined(50, 50)

ACCEPTED: dict[str, Facts] = {
    **_each(_PLAIN, Facts()),
    **_each(_MAINSAH, Facts()),
    # The event comes before time 0.
    "BNCI2014_001": Facts(cue=2),
    **_each("BNCI2014_002 BNCI2014_004", Facts(cue=3)),
    "BNCI2015_004": Facts(
        cue=3, classes={"word_association": 1, "subtraction": 2, "navigation": 3, "right_hand": 4, "feet": 5}
    ),
    "Nieto2022": Facts(cue=0.5, first_session=1),
    "Yang2025": Facts(cue=1.5),
    # Ready-cut trials.
    **_each("BCIComp2020UpperLimb BCIComp2020WalkingERP Wang2026", Facts(joined=_PADDED)),
    "Beetl2021_A": Facts(joined=Joined(), mixed_in_test_run="right_hand", fixed=("phase",)),
    "Beetl2021_B": Facts(joined=Joined(), mixed_in_test_run="feet", fixed=("phase",)),
    "Cho2017": Facts(joined=Joined(zeros_halfway=500), sorted_by_class=True),
    "HefmiIch2025": Facts(joined=Joined(128, 128)),
    "Kaneshiro2015": Facts(joined=Joined(0, 6)),
    **_each(
        "Nguyen2017_L Nguyen2017_S Nguyen2017_SL Nguyen2017_V",
        Facts(joined=Joined(50, 50, pieces=3), sorted_by_class=True),
    ),
    "Pressel2016": Facts(joined=Joined(100, 100)),
    "Simoes2020": Facts(joined=Joined(0, 12)),
    "Stieger2021": Facts(joined=Joined(lead=2), first_session=1),
    "Wairagkar2018": Facts(joined=_PADDED, sorted_by_class=True),
    "Weibo2014": Facts(cue=3, joined=_PADDED),
    # Sessions, units and the rest.
    "AguileraRodriguez2025": Facts(first_session=1, scale=None, false_bad_marks=True),
    "BI2013a": Facts(scale=None),
    "BNCI2003_004": Facts(cue=-0.01, scale=0.1),  # the files count samples from 1, and tenths of a microvolt
    # BNCI2019_001's interval starts at 2 s, but its events are the cues, not the trials' starts.
    **_each("BNCI2019_001 Ofner2017", Facts(gaps_are_zeros=True)),
    **_each("Huebner2017 Huebner2018", Facts(fixed=("use_blocks_as_sessions",))),
    **_each("Lee2019_ERP Lee2019_MI Lee2021Mobile_ERP Zuo2025", Facts(first_session=1)),
    "RomaniBF2025ERP": Facts(first_session=None, fixed=("data_folder", "include_inference", "load_failed")),
    **_each("Shin2017A Shin2017B", Facts(first_session=None, licence="the GNU General Public License 3")),
    **_each("Sosulski2019 Zhou2016", Facts(first_session=None)),
    # SSVEP, ready-cut. MOABB puts the event on the trial's first sample, except in Kim2025BetaRange.
    **_each("Dong2023 Liu2020BETA Wang2016", Facts(cue=0.5, joined=_PADDED, sorted_by_class=True)),
    **_each("Han2024Fatigue Kim2025BetaRange", Facts(joined=_PADDED, sorted_by_class=True)),
    "Nakanishi2015": Facts(cue=38 / 256, joined=_PADDED, sorted_by_class=True),
    # SSVEP, continuous.
    **_each("GuttmannFlury2025_SSVEP Kalunga2016 Lenaig2026 Liu2022EldBETA Wang2021Combined", Facts()),
    "Chen2017SingleFlicker": Facts(
        unused_session=("1", "it holds ready-cut trials of an online game, at a quarter of the sampling rate")
    ),
    "Lee2019_SSVEP": Facts(first_session=1),
    "Lee2021Mobile_SSVEP": Facts(first_session=2),
    "MAMEM1": Facts(cue=-1 / 250),  # the files count samples from 1, as do those of MAMEM2
    # MOABB takes the labels 1 to 5 for rising frequencies, but for falling ones in MAMEM3, of the same task.
    "MAMEM2": Facts(cue=-1 / 250, classes={f"box_{label}": label for label in range(1, 6)}),
    "MAMEM3": Facts(trial_marks=(32779, 32780)),
}

REFUSED: dict[str, str] = {
    "BNCI2020_002": "MOABB marks only the start of each 16 s sequence, and none of its ten stimuli",
    "BNCI2022_001": "MOABB gives it one class, the start of a 90 s flight",
    "BNCI2025_002": "it is a continuous tracking task, and MOABB maps its markers to one class only",
    "FakeDataset": "it is random noise that MOABB makes for its own tests",
    "FakeVirtualRealityDataset": "it is random noise that MOABB makes for its own tests",
    "Schrag2026Pediatric": "MOABB labels each trial with an online classifier's choice, not with its target",
}
