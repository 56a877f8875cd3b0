"""Units of voltage. bcibench keeps signals in volts, so other units are converted when they are read."""

VOLTS_PER_UNIT = {"V": 1.0, "mV": 1e-3, "uV": 1e-6, "nV": 1e-9}
"""The units that the option `unit` can name, each with the factor that converts it to volts."""

ARBITRARY_UNIT = "arbitrary"
"""The value of `unit` for numbers that are not calibrated. They are not scaled, and their amplitude need not
be plausible for EEG."""

# "volts" must be replaced before "volt".
_ABBREVIATIONS = {"micro": "u", "milli": "m", "nano": "n", "volts": "v", "volt": "v"}


def parse_voltage_unit(unit: str) -> float | None:
    """Return the factor that converts a unit to volts, or None if it is not a unit of voltage.

    Any usual spelling will do: 'uV', 'µV' and 'Microvolts' all give 1e-6.
    """
    # The micro sign and the Greek letter mu look the same, but are different characters.
    spelling = unit.strip().lower().replace("µ", "u").replace("μ", "u")
    for word, abbreviation in _ABBREVIATIONS.items():
        spelling = spelling.replace(word, abbreviation)
    factors = {name.lower(): factor for name, factor in VOLTS_PER_UNIT.items()}
    return factors.get(spelling)


def parse_stream_unit(unit: str) -> float | None:
    """Return the factor that converts the unit of an LSL channel to volts, or None if that is no voltage.

    A stream of the Lab Streaming Layer (LSL), live or in an XDF file, may name its unit, or give it as a
    power of ten, as mne-lsl does: '-6' means microvolts.
    """
    if unit.lstrip("-").isdecimal():
        return 10.0 ** int(unit)
    return parse_voltage_unit(unit)
