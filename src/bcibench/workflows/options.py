"""The options that several commands share, such as `out=` and `decoder=`.

Most commands declare their options as a subclass of one of these classes; `run` takes Hydra's overrides
instead. Each field is an option that the user can give as KEY=VALUE, and the string under the field is what
`--help` prints for it.

A decoder is a trained model with its preprocessing.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from pydantic import NonNegativeInt

from bcibench.data.datasets.option_types import Names
from bcibench.data.events import invert_event_map
from bcibench.data.readers.by_suffix import read_recording
from bcibench.data.readers.options import ReadOptions
from bcibench.data.recording import Recording
from bcibench.errors import InputError
from bcibench.settings import Settings, format_unused_warnings
from bcibench.utils.moved_paths import find_moved_path
from bcibench.workflows.output import warn

if TYPE_CHECKING:
    from bcibench.workflows.decoder_lookup import LoadedDecoder

OptionsType = TypeVar("OptionsType", bound=Settings)


class CommandOptions(Settings):
    """The option that names a command's output folder."""

    out: str | None = None
    """The folder for result.json and the other files; null for a new one under ./outputs."""


class DecoderOptions(CommandOptions, ReadOptions):
    """The options of a command that uses a trained decoder, including how to read its input."""

    decoder: str
    """The decoder to use: its folder, a run's output folder, an MLflow run id, or models:/NAME/VERSION."""
    fold: NonNegativeInt | None = None
    """If `decoder` names a whole run: the fold whose decoder to use. With null, the run's final decoder is
    used if it has one, and otherwise the first fold's."""
    model: str | None = None
    """If the decoder holds a network of your own: the name of that model under --config-dir."""
    events: dict[str, Names] | None = None
    """For each class, the events that mark it in the input; null for the same as in the training data or, if
    the input has none of those, for events that are named like a class."""
    resample: bool = False
    """Resample an input whose sampling rate is not the decoder's. Otherwise such an input is refused."""

    def find(self, config_dirs: Sequence[Path]) -> "LoadedDecoder":
        """Load the decoder that these options name. `config_dirs` are the folders of --config-dir."""
        from bcibench.config.building import build_model
        from bcibench.config.composition import compose_config
        from bcibench.workflows.decoder_lookup import find_decoder

        user_model = None
        if self.model:
            config = compose_config([f"model={self.model}"], config_dirs)
            user_model = build_model(config["model"])
        return self.prepare_decoder(find_decoder(self.decoder, self.fold, user_model, config_dirs))

    def prepare_decoder(self, loaded: "LoadedDecoder") -> "LoadedDecoder":
        """Check that `events` gives no event to two classes, and apply `resample` to the decoder."""
        try:
            invert_event_map(self.events or {})
        except ValueError as error:
            raise InputError(f"events: {error}.") from None
        if self.resample:
            return replace(loaded, decoder=loaded.decoder.resampling())
        return loaded

    def reading(self, found: "LoadedDecoder") -> ReadOptions:
        """Decide how to read the input: its unit, channel names and so on. `found` is the loaded decoder.

        If the decoder was trained on a folder of files (`dataset=files`), and the first input lies in that
        folder, it is read with the same options as those files were. A live stream is not one of
        those files, and takes none of their options. An option that the user sets takes precedence.
        """
        training_data = found.decoder.provenance.dataset  # the dataset's options, and its class under "kind"
        input_path = self._first_input_path()
        training_options = {}
        trained_on_files = training_data.get("kind") == "Files"
        if (
            trained_on_files
            and input_path
            and input_path.is_relative_to(find_moved_path(training_data["root"]))
        ):
            training_options = {
                name: training_data[name] for name in ReadOptions.model_fields if name in training_data
            }
        if training_data.get("axes") and input_path and input_path.suffix.lower() in (".mat", ".npz"):
            # A decoder may know an array's channels only by their numbers. Options that use such names make
            # the reader number the channels, even if the file has names for them.
            source = found.decoder.source
            pairs = zip(source.channels, source.types, strict=True)
            numbered = {name: kind for name, kind in pairs if re.fullmatch(r"ch\d+", name)}
            training_options["channel_types"] = numbered | training_options.get("channel_types", {})
        names_set_by_user = self.model_fields_set & set(ReadOptions.model_fields)
        user_options = {name: getattr(self, name) for name in names_set_by_user}
        # The empty text is the prefix of the keys in error messages.
        return ReadOptions.checked(training_options | user_options, "")

    def _first_input_path(self) -> Path | None:
        """Return the absolute path of the first input file, or None if there is none."""
        # Subclasses declare `input`, as one file or as a list of files.
        inputs = getattr(self, "input", None)
        if isinstance(inputs, str):
            first_input = inputs
        elif inputs:
            first_input = inputs[0]
        else:
            return None
        return Path(first_input).expanduser().absolute()

    def read_input(self, loaded: "LoadedDecoder", path: str) -> Recording:
        """Read a recording that is to be given to the `loaded` decoder."""
        return read_recording(Path(path).expanduser(), self.reading(loaded))


def warn_unused_options(options: OptionsType) -> OptionsType:
    """Warn of each option that the user set although it has no effect. Returns `options` unchanged."""
    keys_set_by_user = []
    for name in sorted(options.model_fields_set):
        keys_set_by_user.append(name)
        value = getattr(options, name)
        if isinstance(value, dict):  # as in training.epochs=20
            keys_set_by_user += [f"{name}.{key}" for key in value]
    warn(format_unused_warnings(options.unused_options(), keys_set_by_user))
    return options
