"""Options that several workflows share."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from pydantic import NonNegativeInt

from bcibench.data.datasets.base import Names
from bcibench.data.events import classes_by_key
from bcibench.data.readers.by_suffix import read_recording
from bcibench.data.readers.options import ReadOptions
from bcibench.data.recording import Recording
from bcibench.errors import InputError
from bcibench.settings import Settings, unused_option_warnings
from bcibench.utils.moved_paths import find_moved_path
from bcibench.workflows.output import warn

if TYPE_CHECKING:
    from bcibench.workflows.decoder_lookup import LoadedDecoder

Options = TypeVar("Options", bound=Settings)


class CommandOptions(Settings):
    """Options of every command."""

    out: str | None = None
    """The folder for result.json and the other files; null for a new one under ./outputs."""


class DecoderOptions(CommandOptions, ReadOptions):
    """Options of every command that takes a decoder."""

    decoder: str
    """A decoder's folder, a run's output folder, an MLflow run id, or models:/NAME/VERSION."""
    fold: NonNegativeInt | None = None
    """Which fold's decoder, if a whole run is named; null for its final decoder, or else the first."""
    model: str | None = None
    """For a network of your own: its name under --config-dir."""
    events: dict[str, Names] | None = None
    """The events of each class in the input; null for those of the training data."""
    resample: bool = False
    """Resample an input at another rate rather than refuse it."""

    def find(self, config_dirs: Sequence[Path]) -> "LoadedDecoder":
        """Load the decoder that the options name."""
        from bcibench.config.building import build_model
        from bcibench.config.composition import composed
        from bcibench.workflows.decoder_lookup import find_decoder

        model = build_model(composed([f"model={self.model}"], config_dirs)["model"]) if self.model else None
        return self.prepare_decoder(find_decoder(self.decoder, self.fold, model, config_dirs))

    def prepare_decoder(self, found: "LoadedDecoder") -> "LoadedDecoder":
        try:
            classes_by_key(self.events or {})
        except ValueError as error:
            raise InputError(f"events: {error}.") from None
        return replace(found, decoder=found.decoder.resampling()) if self.resample else found

    def reading(self, found: "LoadedDecoder") -> ReadOptions:
        """How to read the input. A file under the training data's root is read as that data was."""
        stored = found.decoder.provenance.dataset
        given = {name: getattr(self, name) for name in self.model_fields_set & set(ReadOptions.model_fields)}
        inputs = getattr(self, "input", None)
        path = Path(inputs if isinstance(inputs, str) else (inputs or [""])[0]).expanduser().absolute()
        alike = stored.get("kind") == "Files" and path.is_relative_to(find_moved_path(stored["root"]))
        return ReadOptions.checked(
            {name: stored[name] for name in ReadOptions.model_fields if alike and name in stored} | given,
            "",
        )

    def read_input(self, found: "LoadedDecoder", name: str) -> Recording:
        return read_recording(Path(name).expanduser(), self.reading(found))


def warn_unused_options(options: Options) -> Options:
    """Warn of the options that were given and have no effect."""
    given = []
    for name in sorted(options.model_fields_set):
        value = getattr(options, name)
        given += [name, *(f"{name}.{key}" for key in (value if isinstance(value, dict) else ()))]
    warn(unused_option_warnings(options.unused_options(), given))
    return options
