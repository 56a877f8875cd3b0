"""The errors that bcibench raises for a user's mistakes, and two helpers for wording their messages.

The command line prints an `InputError` as one message without a traceback, and exits with status 2. So
a message must stand on its own: it gives the rule, the value that broke it, and the remedy.
"""

import difflib
from collections.abc import Iterable

# The most options that `suggest` lists. It is enough to show all choices of most config groups.
_MOST_OPTIONS_LISTED = 30


class InputError(ValueError):
    """An option, an argument or a file is wrong in a way that the user can correct.

    The message names the option or the file, says what is wrong with it, and says what to do.

    Examples
    --------
    >>> try:
    ...     bcibench.run(model="eegnett")
    ... except bcibench.InputError as error:
    ...     print(error)
    """


class MissingDataError(InputError):
    """Recordings that were asked for are not on this machine."""


class LeakageError(InputError):
    """A split of the trials would let held-out data reach training, which would inflate the score."""


def listing(items: Iterable[object], limit: int = 12) -> str:
    """Join items with commas for a message, as in "C3, Cz, C4". No items give "none".

    Items beyond the first `limit` are only counted, as in "C3, Cz and 62 more".
    """
    texts = [str(item) for item in items]
    if not texts:
        return "none"
    joined = ", ".join(texts[:limit])
    if len(texts) > limit:
        return f"{joined} and {len(texts) - limit} more"
    return joined


def suggest(word: str, options: Iterable[str]) -> str:
    """Write the end of a message about a `word` that is not among the valid `options`.

    An example is "Did you mean 'eegnet'? Choose from: eegnet, svm." The question is left out if no option
    is spelt similarly. Upper and lower case count as the same.
    """
    options_by_lower_case = {option.lower(): option for option in options}
    close_matches = difflib.get_close_matches(word.lower(), options_by_lower_case, n=1)
    all_options = f"Choose from: {listing(options_by_lower_case.values(), _MOST_OPTIONS_LISTED)}."
    if close_matches:
        return f"Did you mean '{options_by_lower_case[close_matches[0]]}'? {all_options}"
    return all_options
