"""Electrodes' names and positions, for the cleaning steps.

Positions are looked up by name, among the sites of the 10-05 system on a spherical head. Positions that were
digitised and stored in a file are not used, so that a decoder treats every recording alike.
"""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from bcibench.data.channels import locate_electrodes, make_channel_key, select_in_region
from bcibench.errors import InputError
from bcibench.layout import INTRACRANIAL_TYPES, Layout

if TYPE_CHECKING:
    import mne

HEAD_RADIUS = 0.095
"""In metres, as in MNE's spherical montages."""


def _wrap_single_name(value: Any) -> Any:
    return [value] if isinstance(value, str | int) else value


ChannelNames = Annotated[tuple[str, ...], BeforeValidator(_wrap_single_name)]
"""The type of an option that takes one channel's name, or a list."""


def find_rows(names: Iterable[str], channels: Sequence[str]) -> list[int]:
    """Find the indices of those `channels` that are among `names`, in any spelling."""
    keys = {make_channel_key(name) for name in names}
    return [row for row, channel in enumerate(channels) if make_channel_key(channel) in keys]


def list_missing(names: Iterable[str], channels: Sequence[str]) -> list[str]:
    """List the `names` that are not among `channels` in any spelling."""
    return [name for name in names if not find_rows([name], channels)]


def is_intracranial(layout: Layout) -> bool:
    """Whether the decoded channels lie inside the skull, where a name such as C3 or A1 is no scalp site."""
    return any(layout.types[row] in INTRACRANIAL_TYPES for row in layout.rows("eeg"))


def refuse_csd(layout: Layout, step_name: str) -> None:
    """Raise if the decoded channels hold current source density, for a step that needs voltages."""
    if any(layout.types[row] == "csd" for row in layout.rows("eeg")):
        raise InputError(
            f"preprocessing={step_name} needs voltages, and the data is current source density already. "
            f"Leave {step_name} out."
        )


def require_scalp_voltages(layout: Layout, step_name: str) -> None:
    """Raise unless the decoded channels are scalp EEG, for a step that fits splines over the head."""
    refuse_csd(layout, step_name)
    if is_intracranial(layout):
        raise InputError(
            f"preprocessing={step_name} needs electrodes on the scalp, and these are intracranial. "
            f"Leave {step_name} out."
        )


def find_located_rows(layout: Layout) -> list[int]:
    """Find the indices of the EEG channels whose position is known."""
    positions = locate_electrodes(layout.channels)
    return [row for row in layout.rows("eeg") if layout.channels[row] in positions]


def find_rows_beside_eyes(channels: Sequence[str]) -> list[int]:
    """Find the indices of the electrodes that lie beside the eyes, from Fpz out to F7 and F8."""
    return find_rows(select_in_region(channels, "eyes"), channels)


def make_identity_raw(names: Sequence[str]) -> "mne.io.RawArray":
    """Make an MNE Raw of these electrodes, with their positions, whose signal is the identity matrix.

    After MNE has mixed its channels in some way, its signal is the matrix that does that mixing.
    """
    import mne

    positions = {name: HEAD_RADIUS * direction for name, direction in locate_electrodes(names).items()}
    raw = mne.io.RawArray(np.eye(len(names)), mne.create_info(list(names), 100, "eeg"), verbose="error")
    return raw.set_montage(mne.channels.make_dig_montage(positions, coord_frame="head"), verbose="error")
