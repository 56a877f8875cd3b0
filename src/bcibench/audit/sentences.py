"""Saying in two or three plain sentences what a decoder relies on, from the relevance of each `Part`."""

from collections.abc import Sequence

from bcibench.audit.parts import PartKind
from bcibench.audit.relevance import Relevance
from bcibench.data.channels import select_in_region
from bcibench.metrics.chance import SIGNIFICANCE_LEVEL

# A part is named only if it has this share of the relevance of the best part of its kind. A filter lets a
# trace of other bands through, for example, which can be significant and still not matter.
_SUBSTANTIAL_SHARE = 1 / 3
_MAX_NAMED_PLACES = 4
# The filters' delay is mentioned if it is at least this share of a stretch of time.
_NOTABLE_DELAY_SHARE = 1 / 4

_KIND_NAMES: dict[PartKind, str] = {
    "electrode": "electrode",
    "region": "region",
    "band": "band",
    "time": "stretch of time",
}


def select_named(relevances: Sequence[Relevance]) -> list[Relevance]:
    """Select the parts that are significant after the correction, and large among those of their kind.

    Electrodes and regions come with the best first, and bands and times in their own order.
    """
    named = []
    for kind in _KIND_NAMES:
        of_kind = [relevance for relevance in relevances if relevance.part.kind == kind]
        if kind in ("electrode", "region"):
            of_kind.sort(key=lambda relevance: -relevance.mean)
        for relevance in of_kind:
            is_large = relevance.mean >= _SUBSTANTIAL_SHARE * max(other.mean for other in of_kind)
            if is_large and relevance.p <= SIGNIFICANCE_LEVEL:
                named.append(relevance)
    return named


def describe_reliance(relevances: Sequence[Relevance], filter_delay: float = 0) -> list[str]:
    """Write one sentence on the parts that `select_named` selects, and at most one on what to beware of.

    `filter_delay` is the seconds by which the decoder's filters make the signal late.
    """
    named = select_named(relevances)
    correction = f"after correcting for the {len(relevances)} parts that were tried"
    if not named:
        return [f"No single electrode, region, band or stretch of time stands out {correction}."]

    electrodes = _list_places(named, "electrode")
    regions = _list_places(named, "region")
    bands = _list_ranges(named, "band", "Hz")
    times = _list_ranges(named, "time", "s")
    phrases = []
    if electrodes:
        phrases.append(f"on {_join(electrodes)}")
    if regions:
        phrases.append(f"on the {_join(regions)} {'regions' if len(regions) > 1 else 'region'}")
    if bands:
        phrases.append(f"on {_join(bands)}")
    if times:
        phrases.append(f"on {_join(times)} from the cue")
        start, stop = next(item.part.edges for item in relevances if item.part.kind == "time")
        if filter_delay >= _NOTABLE_DELAY_SHARE * (stop - start):
            phrases[-1] += f", in a signal that its filters delay by about {filter_delay:.2f} s"
    sentences = [f"It relies most {'; '.join(phrases)}."]

    beside_eyes = select_in_region(electrodes, "eyes")
    kinds_left_out = {item.part.kind for item in relevances} - {item.part.kind for item in named}
    if beside_eyes:
        sentences.append(
            f"With {_join(beside_eyes)} beside the eyes, it may be reading eye movements, "
            "which an audit can test."
        )
    elif kinds_left_out:
        names = [name for kind, name in _KIND_NAMES.items() if kind in kinds_left_out]
        sentences.append(f"No single {_join(names, 'or')} stands out {correction}.")
    return sentences


def _list_places(named: Sequence[Relevance], kind: PartKind) -> list[str]:
    """List the names of the few most relevant electrodes or regions, the best first."""
    return [relevance.part.name for relevance in named if relevance.part.kind == kind][:_MAX_NAMED_PLACES]


def _list_ranges(named: Sequence[Relevance], kind: PartKind, unit: str) -> list[str]:
    """List bands or stretches of time, and join those that touch: "8 to 13" and "13 to 18" give "8 to 18"."""
    ranges: list[list[float]] = []
    for low, high in (relevance.part.edges for relevance in named if relevance.part.kind == kind):
        if ranges and ranges[-1][1] == low:
            ranges[-1][1] = high
        else:
            ranges.append([low, high])
    return [f"{low:g} to {high:g} {unit}" for low, high in ranges]


def _join(words: Sequence[str], conjunction: str = "and") -> str:
    """Write a list as "a, b and c"."""
    if len(words) == 1:
        return words[0]
    return f"{', '.join(words[:-1])} {conjunction} {words[-1]}"
