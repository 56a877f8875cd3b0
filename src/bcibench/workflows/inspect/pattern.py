"""Guessing a dataset's `pattern` from the paths of its recordings, for `bcibench inspect` on a folder.

A pattern says which files are recordings, and where the subject, session, run or class stands in their paths.
It has fields in braces ({subject}, {session}, {run} and {label}, the class), `*` for any text, `?` for any
one character, and `**/` for any folders. From the paths sub-01/day1/run1.edf, sub-01/day2/run2.edf and
sub-02/day1/run1.edf, this file proposes

    sub-{subject}/day{session}/run{run}.edf
"""

import re
from collections.abc import Callable, Sequence

from bcibench.data.path_patterns import compile_pattern

# For each field, a regular expression for the words that usually come before its number, as "sub" in sub-01.
_WORDS_BEFORE_FIELD = {
    "{subject}": r"subject|subj|sub|participant|user|[sp]",
    "{session}": r"session|sess|ses|day",
    "{run}": r"run|block|r",
}
_SEPARATORS = ("-", "_", " ")

# A word that takes more values than this in the file names is unlikely to be their class.
_MAX_CLASSES = 7

# A name is split into tokens, each a run of digits, a run of letters, or any other single character.
_TOKEN = re.compile(r"\d+|[^\W\d_]+|.")

# A date such as 2020-01-31 or 20200131, and any time of day after it.
_DATE = re.compile(
    r"(?<!\d)(?:19|20)\d\d([-_.]?)[01]\d\1[0-3]\d(?:[-_ T]+\d\d([-_.:h]?)\d\d(?:\2\d\d)?)?(?!\d)"
)

# Two fields with no fixed text between them, so that nothing would say where the first ends.
_ADJACENT_FIELDS = re.compile(r"\}\*?\{")

# Several wildcards with no field between them, and any numbers that lead up to them, as the date 2024-*-*.
# Each match is replaced by a single *.
_REPEATED_WILDCARDS = re.compile(r"(?:\d+[-._:]+)*\*[^{}]*\*")


def propose_pattern(paths: Sequence[str], suffix: str, labels_in_names: bool, is_biosig: bool) -> str:
    """Propose a pattern that matches all `paths`, which are relative to the folder and end in `suffix`.

    With `labels_in_names`, a word that varies among the file names is taken as the class, {label}; failing
    that, a number that varies beside the subject's is. With `is_biosig`,
    the files are BioSig's s1.mat, s2.mat and so on, whose number is a run and not a subject. If
    the paths differ in depth, or no pattern with fields matches them all, the result is **/*SUFFIX, which
    says nothing about subjects.
    """
    any_file_anywhere = f"**/*{suffix}"
    split_paths = [path.split("/") for path in paths]
    depths = {len(split_path) for split_path in split_paths}
    if len(depths) > 1:
        return any_file_anywhere

    # Each level of the folder tree gets its own pattern, from all the names at that level.
    *folder_levels, file_names = zip(*split_paths, strict=True)
    folder_patterns = [_generalise_names(names) for names in folder_levels]
    if is_biosig:
        file_pattern = "s{run}" + suffix
    else:
        stems = [name[: len(name) - len(suffix)] for name in file_names]
        file_pattern = _generalise_names(stems, _are_few_words if labels_in_names else None) + suffix
    folder_patterns = _assign_dated_folders(folder_levels, folder_patterns, file_pattern)
    folder_patterns = _assign_unexplained_folders(folder_patterns, file_pattern)
    has_subject = "{subject}" in "".join([*folder_patterns, file_pattern])
    if labels_in_names and not is_biosig and has_subject and "{label}" not in file_pattern:
        file_pattern = _generalise_names(stems, _are_few_numbers) + suffix

    # If the pattern for the file names does not work, fall back on that for the folders alone.
    for last_level in (file_pattern, f"*{suffix}"):
        pattern = "/".join([*folder_patterns, last_level])
        if _is_usable(pattern, paths):
            return pattern
    return any_file_anywhere


def _assign_dated_folders(
    folder_levels: Sequence[Sequence[str]], folder_patterns: Sequence[str], file_pattern: str
) -> list[str]:
    """Take the date in folders' names for the session, and any text that varies beside it for the subject.

    So 2020-01-01_ann and 2020-01-02_bo give {session}_{subject}. `folder_levels` has the names at each level.
    """
    new_patterns = list(folder_patterns)
    for level, names in enumerate(folder_levels):
        dates = [date for date in map(_DATE.search, names) if date]
        whole_pattern = "/".join([*new_patterns, file_pattern])
        is_unexplained = "*" in new_patterns[level] and "{" not in new_patterns[level]
        if len(dates) < len(names) or not is_unexplained or "{session" in whole_pattern:
            continue
        before = _generalise_beside_date([date.string[: date.start()] for date in dates])
        after = _generalise_beside_date([date.string[date.end() :] for date in dates])
        session = "{session}"
        widths = {len(date[0]) for date in dates}
        if after and after[0] in dates[0][0] and len(widths) == 1:  # the separator is in the date too
            session = f"{{session:{widths.pop()}}}"
        pattern = before + session + after
        # A folder further out whose name varies is more likely to be the subject's.
        if "{subject}" not in whole_pattern and "*" not in "".join(new_patterns[:level]):
            pattern = pattern.replace("*", "{subject}", 1)
        new_patterns[level] = pattern
    return new_patterns


def _generalise_beside_date(texts: Sequence[str]) -> str:
    """Make a pattern for what stands before or after a date: the text itself, or * and its separators."""
    if len(set(texts)) == 1:
        return texts[0]
    return re.sub(r"[^-_ ](.*[^-_ ])?", "*", texts[0]) or "*"


def _assign_unexplained_folders(folder_patterns: Sequence[str], file_pattern: str) -> list[str]:
    """Take folders whose names vary without a telling word, such as ann/ and bo/, for subjects or sessions.

    The outermost such level becomes {subject} and the next {session}, unless the path has that field already.
    """
    new_patterns = list(folder_patterns)
    for field in ("{subject}", "{session}"):
        if any(field.rstrip("}") in pattern for pattern in (*new_patterns, file_pattern)):
            continue
        for level, pattern in enumerate(new_patterns):
            if "*" in pattern and "{" not in pattern:
                new_patterns[level] = field
                break
    return new_patterns


def _is_usable(pattern: str, paths: Sequence[str]) -> bool:
    """Whether a pattern is unambiguous and matches every path."""
    if _ADJACENT_FIELDS.search(pattern):
        return False
    expression = compile_pattern(pattern)
    return all(expression.fullmatch(path) for path in paths)


def _generalise_names(
    names: Sequence[str], are_classes: Callable[[Sequence[str]], bool] | None = None
) -> str:
    """Make a pattern that keeps what some file or folder names share, with a field or * where they differ.

    The names are compared token by token. For example, p1_run1 and p2_run3 give p{subject}_run{run}. The
    first tokens for which `are_classes` is true become {label}.
    """
    token_lists = [_TOKEN.findall(name) for name in names]
    have_equal_token_counts = len({len(tokens) for tokens in token_lists}) == 1
    pieces: list[str] = []  # of the pattern, one for each position so far
    for tokens in zip(*token_lists, strict=False):  # every name's token at one position
        field = _recognise_numbered_field(tokens, pieces)
        if field:
            pieces.append(field)
        elif len(set(tokens)) == 1:
            # Braces and stars would have a meaning in a pattern, so they are matched as any character.
            pieces.append("?" if tokens[0] in ("{", "}", "*") else tokens[0])
        elif are_classes and "{label}" not in pieces and are_classes(tokens):
            pieces.append("{label}")
        else:
            pieces.append("*")
            if not have_equal_token_counts:  # the later tokens may not line up
                break

    ends_in_wildcard = pieces[-1:] == ["*"]
    if not have_equal_token_counts and not ends_in_wildcard:
        pieces.append("*")  # for the rest of the longer names
    return _REPEATED_WILDCARDS.sub("*", "".join(pieces))


def _recognise_numbered_field(tokens: Sequence[str], earlier_pieces: Sequence[str]) -> str | None:
    """Return a field such as "{run}" if the tokens are all numbers and the word before them names it."""
    if not all(token.isdecimal() for token in tokens):
        return None
    earlier_words = [piece for piece in earlier_pieces if piece not in _SEPARATORS]
    previous_word = earlier_words[-1].lower() if earlier_words else ""
    # A single letter, as in s1, is weak evidence. It counts only if the number varies.
    if len(previous_word) <= 1 and len(set(tokens)) == 1:
        return None
    for field, words in _WORDS_BEFORE_FIELD.items():
        if re.fullmatch(words, previous_word) and field not in earlier_pieces:  # once in a name
            return field
    return None


def _are_few_numbers(tokens: Sequence[str]) -> bool:
    """Whether the tokens are all numbers, with few enough different ones to stand for classes."""
    return all(token.isdecimal() for token in tokens) and len(set(tokens)) <= _MAX_CLASSES


def _are_few_words(tokens: Sequence[str]) -> bool:
    """Whether the tokens are all words, with few enough different ones to be the names of classes."""
    return all(token.isalpha() for token in tokens) and len(set(tokens)) <= _MAX_CLASSES
