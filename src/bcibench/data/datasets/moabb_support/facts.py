"""A table of how MOABB lays out each of its motor-imagery, P300 and SSVEP datasets ("sets").

bcibench wants every recording in volts, with an event at time 0 of each trial, which is the cue or the
stimulus. MOABB's loaders do not all give that: one puts its events 2 s before the cue, another returns
microvolts, and a third joins separate trials into what looks like one recording. `SUPPORTED_SETS` records
such facts for each set, and the dataset `Moabb` corrects for them or warns of them. `REFUSED_SETS` names the
sets that cannot be used. Both are keyed by the name of MOABB's class.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

CHECKED_MOABB_VERSION = "1.7.2"
"""The version of MOABB that the table describes. With any other, the user gets a warning."""


@dataclass(frozen=True)
class TrialJoining:
    """How MOABB joins the trials of a set that was published already cut.

    It lays them end to end, often with zeros between them, and gives each one event. The trials are all
    equally long, unless `seconds_before_event` is set.
    """

    zeros_before: int = 0
    """Samples of padding before each trial."""
    zeros_after: int = 0
    """Samples of padding after each trial."""
    zeros_halfway: int = 0
    """Samples of padding between the first half of the trials and the second."""
    pieces_per_trial: int = 1
    """MOABB splits each trial into this many overlapping pieces, and treats each as a trial. Only the first
    piece starts at the cue, so only that is used."""
    seconds_before_event: float | None = None
    """Only for trials that differ in length: the time from a trial's start to its event. Each trial is then
    taken to end after the "triallength" that MOABB gives with its event."""


class TrialMarks(NamedTuple):
    """The codes in the trigger channel that start and stop each trial."""

    start_code: int
    stop_code: int


class SkippedSession(NamedTuple):
    """A session that is not read."""

    name: str
    """MOABB's name for it."""
    reason: str
    """Why it is left out, as a clause for the warning."""


@dataclass(frozen=True)
class MoabbSetFacts:
    """What has to be known to read one of MOABB's sets.

    The defaults describe a set that needs no correction: continuous, in volts, with an event at each cue.
    """

    seconds_to_cue: float = 0
    """The time from MOABB's event to the cue. MOABB's own window, its `interval`, may start elsewhere."""
    trial_marks: TrialMarks | None = None
    """Set if MOABB's event gives only a trial's class, and other trigger codes give its time."""
    ready_cut: TrialJoining | None = None
    """Set if the set was published as separate trials, which MOABB joins into one signal."""
    first_session_number: int | None = 0
    """The number with which MOABB's name for the first session begins, such as 0 in "0train". bcibench
    shifts the numbers so that this one becomes 1. None if they give only the sessions' order; the sessions
    are then counted from 1."""
    skipped_session: SkippedSession | None = None
    """A session that cannot be used together with the others."""
    volts_per_unit: float | None = 1
    """The factor from MOABB's numbers to volts. None if MOABB passes on whatever a file holds, which may be
    volts or microvolts; the unit is then guessed from the amplitude."""
    corrected_codes: dict[str, int] = field(default_factory=dict)
    """The event code of each class, for a set in which MOABB's class names are wrong or in doubt."""
    ambiguous_test_class: str | None = None
    """A class name that MOABB gives to trials of two different classes, in the runs whose names end in
    "test". These trials are left out."""
    sorted_by_class: bool = False
    """Whether the files hold the trials class by class, and not in the order in which they were recorded.
    This leads only to a warning."""
    gaps_are_zeros: bool = False
    """Whether MOABB overwrites missing values with zeros. Samples at which all EEG channels are zero are
    then turned back into NaN."""
    false_bad_marks: bool = False
    """Whether MOABB marks every event that is not a cue as a bad stretch of signal. All marks of bad
    stretches are then dropped."""
    licence: str | None = None
    """The licence that the user must accept before the set is downloaded."""
    forbidden_arguments: tuple[str, ...] = ()
    """Arguments of MOABB's constructor that the user may not set, because MOABB would then lose runs,
    mislabel trials, or read from another folder than `dataset.root`."""


def _assign_to_sets(set_names: str, facts: MoabbSetFacts) -> dict[str, MoabbSetFacts]:
    """Make table entries with the same facts for several sets, whose names are separated by spaces."""
    return dict.fromkeys(set_names.split(), facts)


_SETS_WITHOUT_CORRECTIONS = """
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
# Twenty P300 studies, which need no corrections either.
_MAINSAH_SETS = " ".join(f"Mainsah2025_{study}" for study in [*"ABCDEFGHIJKLMNOPQR", "S1", "S2"])
_USUAL_PADDING = TrialJoining(zeros_before=50, zeros_after=50)

SUPPORTED_SETS: dict[str, MoabbSetFacts] = {
    **_assign_to_sets(_SETS_WITHOUT_CORRECTIONS, MoabbSetFacts()),
    **_assign_to_sets(_MAINSAH_SETS, MoabbSetFacts()),
    # Sets in which MOABB's event comes before the cue.
    "BNCI2014_001": MoabbSetFacts(seconds_to_cue=2),
    **_assign_to_sets("BNCI2014_002 BNCI2014_004", MoabbSetFacts(seconds_to_cue=3)),
    "BNCI2015_004": MoabbSetFacts(
        seconds_to_cue=3,
        corrected_codes={
            "word_association": 1,
            "subtraction": 2,
            "navigation": 3,
            "right_hand": 4,
            "feet": 5,
        },
    ),
    "Nieto2022": MoabbSetFacts(seconds_to_cue=0.5, first_session_number=1),
    "Yang2025": MoabbSetFacts(seconds_to_cue=1.5),
    # Sets that were published as separate trials.
    **_assign_to_sets(
        "BCIComp2020UpperLimb BCIComp2020WalkingERP Wang2026", MoabbSetFacts(ready_cut=_USUAL_PADDING)
    ),
    "Beetl2021_A": MoabbSetFacts(
        ready_cut=TrialJoining(), ambiguous_test_class="right_hand", forbidden_arguments=("phase",)
    ),
    "Beetl2021_B": MoabbSetFacts(
        ready_cut=TrialJoining(), ambiguous_test_class="feet", forbidden_arguments=("phase",)
    ),
    "Cho2017": MoabbSetFacts(ready_cut=TrialJoining(zeros_halfway=500), sorted_by_class=True),
    "HefmiIch2025": MoabbSetFacts(ready_cut=TrialJoining(zeros_before=128, zeros_after=128)),
    "Kaneshiro2015": MoabbSetFacts(ready_cut=TrialJoining(zeros_after=6)),
    **_assign_to_sets(
        "Nguyen2017_L Nguyen2017_S Nguyen2017_SL Nguyen2017_V",
        MoabbSetFacts(
            ready_cut=TrialJoining(zeros_before=50, zeros_after=50, pieces_per_trial=3), sorted_by_class=True
        ),
    ),
    "Pressel2016": MoabbSetFacts(ready_cut=TrialJoining(zeros_before=100, zeros_after=100)),
    "Simoes2020": MoabbSetFacts(ready_cut=TrialJoining(zeros_after=12)),
    "Stieger2021": MoabbSetFacts(ready_cut=TrialJoining(seconds_before_event=2), first_session_number=1),
    "Wairagkar2018": MoabbSetFacts(ready_cut=_USUAL_PADDING, sorted_by_class=True),
    "Weibo2014": MoabbSetFacts(seconds_to_cue=3, ready_cut=_USUAL_PADDING),
    # Sets with other peculiarities, mostly in their units or the numbers of their sessions.
    "AguileraRodriguez2025": MoabbSetFacts(first_session_number=1, volts_per_unit=None, false_bad_marks=True),
    "BI2013a": MoabbSetFacts(volts_per_unit=None),
    # BNCI2003_004's files count samples from 1, so MOABB's events are one sample late, at 100 Hz. They hold
    # tenths of a microvolt, which MOABB takes for microvolts.
    "BNCI2003_004": MoabbSetFacts(seconds_to_cue=-0.01, volts_per_unit=0.1),
    # BNCI2019_001 needs no `seconds_to_cue`: MOABB's `interval` starts at 2 s, but its events are the cues.
    **_assign_to_sets("BNCI2019_001 Ofner2017", MoabbSetFacts(gaps_are_zeros=True)),
    **_assign_to_sets(
        "Huebner2017 Huebner2018", MoabbSetFacts(forbidden_arguments=("use_blocks_as_sessions",))
    ),
    **_assign_to_sets(
        "Lee2019_ERP Lee2019_MI Lee2021Mobile_ERP Zuo2025", MoabbSetFacts(first_session_number=1)
    ),
    "RomaniBF2025ERP": MoabbSetFacts(
        first_session_number=None, forbidden_arguments=("data_folder", "include_inference", "load_failed")
    ),
    **_assign_to_sets(
        "Shin2017A Shin2017B",
        MoabbSetFacts(first_session_number=None, licence="the GNU General Public License 3"),
    ),
    **_assign_to_sets("Sosulski2019 Zhou2016", MoabbSetFacts(first_session_number=None)),
    # SSVEP sets that were published as separate trials. MOABB puts the event on a trial's first sample,
    # except in Kim2025BetaRange.
    **_assign_to_sets(
        "Dong2023 Liu2020BETA Wang2016",
        MoabbSetFacts(seconds_to_cue=0.5, ready_cut=_USUAL_PADDING, sorted_by_class=True),
    ),
    **_assign_to_sets(
        "Han2024Fatigue Kim2025BetaRange", MoabbSetFacts(ready_cut=_USUAL_PADDING, sorted_by_class=True)
    ),
    # The flicker starts 38 samples into each trial, at 256 Hz.
    "Nakanishi2015": MoabbSetFacts(seconds_to_cue=38 / 256, ready_cut=_USUAL_PADDING, sorted_by_class=True),
    # Continuous SSVEP sets.
    **_assign_to_sets(
        "GuttmannFlury2025_SSVEP Kalunga2016 Lenaig2026 Liu2022EldBETA Wang2021Combined", MoabbSetFacts()
    ),
    "Chen2017SingleFlicker": MoabbSetFacts(
        skipped_session=SkippedSession(
            name="1", reason="it holds ready-cut trials of an online game, at a quarter of the sampling rate"
        )
    ),
    "Lee2019_SSVEP": MoabbSetFacts(first_session_number=1),
    "Lee2021Mobile_SSVEP": MoabbSetFacts(first_session_number=2),
    # The files of MAMEM1 and MAMEM2 count samples from 1, so MOABB's events are one sample late, at 250 Hz.
    "MAMEM1": MoabbSetFacts(seconds_to_cue=-1 / 250),
    # MOABB takes MAMEM2's labels 1 to 5 for rising frequencies, and those of MAMEM3, which is the same task,
    # for falling ones. Since the frequencies are in doubt, the classes are named by their labels.
    "MAMEM2": MoabbSetFacts(
        seconds_to_cue=-1 / 250, corrected_codes={f"box_{label}": label for label in range(1, 6)}
    ),
    "MAMEM3": MoabbSetFacts(trial_marks=TrialMarks(start_code=32779, stop_code=32780)),
}
"""The facts of every set that bcibench can read."""

REFUSED_SETS: dict[str, str] = {
    "BNCI2020_002": "MOABB marks only the start of each 16 s sequence, and none of its ten stimuli",
    "BNCI2022_001": "MOABB gives it one class, the start of a 90 s flight",
    "BNCI2025_002": "it is a continuous tracking task, and MOABB maps its markers to one class only",
    "FakeDataset": "it is random noise that MOABB makes for its own tests",
    "FakeVirtualRealityDataset": "it is random noise that MOABB makes for its own tests",
    "Schrag2026Pediatric": "MOABB labels each trial with an online classifier's choice, not with its target",
}
"""The sets that cannot be used, each with the reason that the error message gives."""
