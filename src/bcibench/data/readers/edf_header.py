"""Parse the header of an EDF or BDF file, for the checks in `edf.py` that MNE does not make.

An EDF file (Kemp et al. 1992) is a header of fixed-width text fields, followed by "records" of equal size.
Each record holds the same span of time, often one second, of every signal in turn. Signals may differ in how
many samples they have per record, and so in rate. BDF is the same with 3 bytes to a value instead of 2.

EDF+ (Kemp and Olivan 2003) adds signals labelled "EDF Annotations", which hold text rather than samples. Here
a "signal" is any that the header lists, and a "channel" is a signal that holds samples.
"""

from dataclasses import dataclass
from pathlib import Path

from bcibench.errors import InputError

# The header has this many bytes about the whole file, and as many again for each signal.
_BLOCK_BYTES = 256
UNKNOWN_RECORD_COUNT = -1  # what a header says while the file is still being written


@dataclass(frozen=True)
class EdfHeader:
    """The fields of an EDF or BDF header that are needed. Each list has an entry for every signal."""

    header_bytes: int
    is_bdf: bool
    is_discontinuous: bool
    """Whether there may be gaps in time between the records (EDF+D)."""
    n_records: int
    """The number of records, or `UNKNOWN_RECORD_COUNT`."""
    seconds_per_record: float
    labels: list[str]
    units: list[str]
    samples_per_record: list[int]
    physical_limits: list[tuple[str, str]]
    """What the lowest and the highest storable number stand for, in the signal's unit, as text."""

    @property
    def bytes_per_value(self) -> int:
        return 3 if self.is_bdf else 2

    @property
    def record_bytes(self) -> int:
        return sum(self.samples_per_record) * self.bytes_per_value

    @property
    def channel_indices(self) -> list[int]:
        """The positions of all signals but those labelled "EDF Annotations" or "BDF Annotations"."""
        return [index for index, label in enumerate(self.labels) if not label.endswith("DF Annotations")]


def read_edf_header(path: Path) -> EdfHeader:
    """Read a file's header, and refuse one that is incomplete. The byte positions are the standard's."""
    with path.open("rb") as file:
        file_block = _decode(file.read(_BLOCK_BYTES))
        try:
            n_signals = int(file_block[252:256])
            # With a negative size, `read` would not stop before the end of the file.
            signal_blocks = _decode(file.read(_BLOCK_BYTES * max(n_signals, 0)))

            def read_field(offset: int, width: int) -> list[str]:
                """Return one field of every signal. `offset` is the total width of the fields before it.

                The header is ordered by field: all the labels come first, then all the next fields.
                """
                starts = [offset * n_signals + index * width for index in range(n_signals)]
                return [signal_blocks[start : start + width].strip() for start in starts]

            physical_minima = read_field(offset=104, width=8)
            physical_maxima = read_field(offset=112, width=8)
            return EdfHeader(
                header_bytes=_BLOCK_BYTES * (n_signals + 1),
                is_bdf=file_block[0] == "\xff",
                is_discontinuous=file_block[195:197] == "+D",  # the end of "EDF+D" or "BDF+D"
                n_records=int(file_block[236:244]),
                seconds_per_record=float(file_block[244:252]),
                labels=read_field(offset=0, width=16),
                units=read_field(offset=96, width=8),
                samples_per_record=[int(count) for count in read_field(offset=216, width=8)],
                physical_limits=list(zip(physical_minima, physical_maxima, strict=True)),
            )
        except ValueError:
            raise InputError(
                f"{path} has no complete EDF header: it is truncated or of another format. Copy it again."
            ) from None


def _decode(content: bytes) -> str:
    """Decode header bytes. Some programs pad a field with NUL bytes, where the standard asks for spaces."""
    return content.decode("latin-1").replace("\0", " ")
