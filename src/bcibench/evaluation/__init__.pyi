# The public names of `bcibench.evaluation`. Each is imported when it is first used.

from .summary import FoldSummary, RunSummary

__all__ = [
    "FoldSummary",
    "RunSummary",
]
