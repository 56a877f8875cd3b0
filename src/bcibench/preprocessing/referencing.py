"""Steps that change what the EEG is measured against: named electrodes, or each electrode's surroundings.

The average reference is in continuous.py. A `Layout` holds the channels' names and types.
"""

from collections.abc import Sequence

import numpy as np
from pydantic import Field, PositiveInt

from bcibench.errors import InputError, listing, suggest
from bcibench.layout import Layout
from bcibench.preprocessing.electrodes import (
    HEAD_RADIUS,
    ChannelNames,
    find_located_rows,
    find_rows,
    is_intracranial,
    list_missing,
    make_identity_raw,
    refuse_csd,
    require_scalp_voltages,
)
from bcibench.preprocessing.steps import ChunkProcessor, SignalStep, SpatialStep, State

REFERENCE_TYPE = "ref"
"""The type of a channel that is loaded only to serve as a reference, and is dropped once it has."""

# The mastoids, the ear lobes, and the sites that many caps put on the mastoids.
_MASTOID_PAIRS = (("M1", "M2"), ("A1", "A2"), ("TP9", "TP10"))
_MIN_CSD_ELECTRODES = 4


class Reference(SignalStep):
    """Subtract from each EEG channel, at every sample, the mean of some named electrodes.

    This is `preprocessing=reference`, and equals MNE's `set_eeg_reference`. A reference electrode that is not
    among the dataset's chosen EEG channels is loaded for this step, and dropped after it.
    """

    channels: ChannelNames = ()
    """The reference electrodes. With none, they are the first pair that the recording has of M1 and M2, A1
    and A2, and TP9 and TP10."""

    def find_reference_rows(self, present: Sequence[str], origin: str = "the signal") -> list[int]:
        """Find the reference electrodes among the channels `present`. `origin` names those in an error."""
        candidates = [self.channels] if self.channels else _MASTOID_PAIRS
        for names in candidates:
            if not list_missing(names, present):
                return find_rows(names, present)
        if self.channels:
            missing = list_missing(self.channels, present)
            raise InputError(
                f"preprocessing.reference.channels: {origin} has no channel {listing(missing)}. "
                f"{suggest(missing[0], present)}"
            )
        raise InputError(
            f"preprocessing=reference: {origin} has no mastoids (M1 and M2, A1 and A2, or TP9 and TP10). "
            f"Name the reference among {listing(present)}, as in "
            f"'preprocessing.reference.channels=[{present[-1]}]'."
        )

    def output(self, layout: Layout) -> Layout:
        """Describe the output, which lacks the channels that were loaded only as the reference."""
        refuse_csd(layout, "reference")
        if not self.channels and is_intracranial(layout):
            raise InputError(
                "preprocessing=reference: among intracranial contacts, names such as A1 and A2 need not be "
                "the mastoids or ears. Name the reference, as in "
                f"'preprocessing.reference.channels=[{layout.channels[-1]}]'."
            )
        dropped_rows = self._find_dropped_rows(layout)
        kept_rows = [row for row in range(layout.n_channels) if row not in dropped_rows]
        return layout.changed(
            channels=tuple(layout.channels[row] for row in kept_rows),
            types=tuple(layout.types[row] for row in kept_rows),
        )

    def _find_dropped_rows(self, layout: Layout) -> list[int]:
        return [
            row for row in self.find_reference_rows(layout.channels) if layout.types[row] == REFERENCE_TYPE
        ]

    def start(self, layout: Layout) -> ChunkProcessor:
        reference_rows = self.find_reference_rows(layout.channels)
        referenced_rows = layout.rows("eeg") + layout.rows(REFERENCE_TYPE)
        dropped_rows = self._find_dropped_rows(layout)

        def subtract_reference(chunk: np.ndarray) -> np.ndarray:
            referenced = chunk.copy()
            referenced[referenced_rows] -= chunk[reference_rows].mean(axis=0)
            return np.delete(referenced, dropped_rows, axis=0)

        return subtract_reference


class CSD(SpatialStep):
    """Replace the EEG by its current source density, or surface Laplacian (Perrin et al. 1989).

    This is `preprocessing=csd`, computed by MNE's `compute_current_source_density` on a spherical head. The
    result does not depend on the reference. Its unit is the input's per square metre, so usually V/m², and a
    later `reject` needs its threshold in that unit.
    """

    smoothing: float = Field(default=1e-5, gt=0, lt=1)
    """The regularisation of the spherical spline, MNE's `lambda2`. A larger value smooths more."""
    stiffness: PositiveInt = 4
    """The order of the spline. A smaller one is more flexible, and suits a denser cap."""

    def output(self, layout: Layout) -> Layout:
        """Refuse all but scalp EEG, channels without a position, and too few channels."""
        require_scalp_voltages(layout, "csd")
        located_rows = find_located_rows(layout)
        unlocated = [layout.channels[row] for row in layout.rows("eeg") if row not in located_rows]
        if unlocated:
            raise InputError(
                f"preprocessing=csd needs electrodes' positions, and knows none for {listing(unlocated)}. "
                "Give them 10-05 names, such as C3, with dataset.channel_names, or leave them out with "
                "dataset.exclude_channels. csd cannot follow a step that renames the channels."
            )
        if len(located_rows) < _MIN_CSD_ELECTRODES:
            raise InputError(
                f"preprocessing=csd needs at least {_MIN_CSD_ELECTRODES} electrodes, and has "
                f"{len(located_rows)}. Add channels or leave the step out."
            )
        return layout

    def fit(self, x: np.ndarray, y: np.ndarray, layout: Layout) -> State:
        """Compute the "matrix" from the positions alone. Channels that are not EEG stay as they are."""
        from mne.preprocessing import compute_current_source_density

        rows = layout.rows("eeg")
        transformed = compute_current_source_density(
            make_identity_raw([layout.channels[row] for row in rows]),
            sphere=(0, 0, 0, HEAD_RADIUS),
            lambda2=self.smoothing,
            stiffness=self.stiffness,
            verbose="error",
        )
        matrix = np.eye(layout.n_channels)
        matrix[np.ix_(rows, rows)] = transformed.get_data()
        return {"matrix": matrix}
