# The public names of `bcibench.data`. Each is imported when it is first used.

from .datasets.base import Dataset, RecordingSource
from .datasets.combined import Combined
from .datasets.moabb_sets import Moabb
from .datasets.physionet import PhysioNet
from .datasets.snapshot import Snapshot
from .datasets.synthetic import Synthetic
from .datasets.user_files import Files, SimulatedFiles
from .readers.by_suffix import read_recording
from .readers.options import ReadOptions
from .recording import Event, Recording
from .trials import Trials

__all__ = [
    "Combined",
    "Dataset",
    "Event",
    "Files",
    "Moabb",
    "PhysioNet",
    "ReadOptions",
    "Recording",
    "RecordingSource",
    "SimulatedFiles",
    "Snapshot",
    "Synthetic",
    "Trials",
    "read_recording",
]
