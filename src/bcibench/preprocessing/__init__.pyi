# The public names of `bcibench.preprocessing`. Each is imported when it is first used.

from .continuous import AverageReference, MovingStandardise, Scale
from .evoked import Baseline, Xdawn
from .filters import FIR, Butterworth, FilterBank, Notch
from .ica import ICA
from .interpolation import Interpolate
from .referencing import CSD, Reference
from .resampling import Resample
from .running import RunningAlignment, RunningCentre
from .scaling import EOGRegression, PercentileScale, Reject, SessionCentre, SigmaClip, ZScore
from .spatial import CSP, EuclideanAlignment
from .steps import SignalStep, SpatialStep, Step, TrialStep
from .temporal import STFT, TimeBins

__all__ = [
    "CSD",
    "CSP",
    "FIR",
    "ICA",
    "STFT",
    "AverageReference",
    "Baseline",
    "Butterworth",
    "EOGRegression",
    "EuclideanAlignment",
    "FilterBank",
    "Interpolate",
    "MovingStandardise",
    "Notch",
    "PercentileScale",
    "Reference",
    "Reject",
    "Resample",
    "RunningAlignment",
    "RunningCentre",
    "Scale",
    "SessionCentre",
    "SigmaClip",
    "SignalStep",
    "SpatialStep",
    "Step",
    "TimeBins",
    "TrialStep",
    "Xdawn",
    "ZScore",
]
