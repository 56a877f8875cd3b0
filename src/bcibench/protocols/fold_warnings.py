"""What a user should know about folds that keep their protocol's promise, but perhaps not as expected."""

from collections.abc import Sequence

import pandas as pd

from bcibench.data.recording import in_order
from bcibench.errors import listing
from bcibench.protocols.base import Fold, Protocol
from bcibench.protocols.within import SessionTransfer, WithinProtocol


def fold_warnings(
    protocol: Protocol, table: pd.DataFrame, folds: Sequence[Fold], classes: Sequence[str]
) -> list[str]:
    tested = {fold.name: table.iloc[fold.test] for fold in folds if not fold.final}
    warnings = []
    for label in classes:
        if lacking := [f"'{name}'" for name, rows in tested.items() if label not in set(rows["label"])]:
            warnings.append(
                f"No trial of {label} is tested in fold {listing(lacking, 4)}, so chance is higher there."
            )
    if hasattr(protocol, "test_runs") and (protocol.test_runs or not any(len(fold.tune) for fold in folds)):
        divided: set[str] = set()
        runs = table.groupby(["subject", "session", "run"]).ngroup()
        for fold in folds:
            rows = table.iloc[fold.test]
            divided |= set(rows.loc[runs.iloc[fold.test].isin(runs.iloc[fold.seen]), "label"])
        if divided:
            warnings.append(
                f"{listing(sorted(divided))} has runs of its own, so it is tested on their last trials and "
                "trained on their first, not on other runs."
            )
    if isinstance(protocol, WithinProtocol) and protocol.pooled:
        unseen = (set(table["subject"].iloc[f.test]) - set(table["subject"].iloc[f.seen]) for f in folds)
        if strangers := in_order(set().union(*unseen)):
            warnings.append(f"Subject {listing(strangers)} is tested with no trial of their own in training.")
    if isinstance(protocol, SessionTransfer) and not protocol.test_sessions:
        last = in_order(name for rows in tested.values() for name in rows["session"])
        if not all(any(map(str.isdigit, name)) for name in last):
            warnings.append(
                f"The session tested is {listing(last)}, the last in the data's order. If that is not the "
                "last in time, give protocol.test_sessions."
            )
    return warnings
