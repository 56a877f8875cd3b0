# The public names of `bcibench.protocols`. Each is imported when it is first used.

from .across import DatasetTransfer, LeaveOneSubjectOut, SubjectHoldout, SubjectKFold
from .base import Fold, Protocol
from .finetune import FineTune
from .within import (
    Chronological,
    LeaveOneRunOut,
    RandomSplits,
    RunTransfer,
    SessionTransfer,
    WithinSubjectKFold,
)

__all__ = [
    "Chronological",
    "DatasetTransfer",
    "FineTune",
    "Fold",
    "LeaveOneRunOut",
    "LeaveOneSubjectOut",
    "Protocol",
    "RandomSplits",
    "RunTransfer",
    "SessionTransfer",
    "SubjectHoldout",
    "SubjectKFold",
    "WithinSubjectKFold",
]
