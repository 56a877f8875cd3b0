"""Events are matched to classes by their tags, as in MNE."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mne.event import match_event_names as match_in_mne

from bcibench.data.events import select_cues
from bcibench.data.recording import Event, Recording
from bcibench.errors import InputError


def make_recording(names, **fields):
    events = tuple(Event(sample, name) for sample, name in enumerate(names))
    return Recording(np.zeros((1, 100)), ("Cz",), ("eeg",), 100, events, **fields)


def find_classes(names, events, **fields):
    """The class of each event, or None."""
    class_by_sample = {cue.sample: cue.name for cue in select_cues(make_recording(names, **fields), events)}
    return [class_by_sample.get(sample) for sample in range(len(names))]


tagged_names = st.lists(st.sampled_from(["a", "b", "ab", "left", "7", "17"]), min_size=1, unique=True).map(
    "/".join
)


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.lists(tagged_names, min_size=1, max_size=6), tagged_names)
def test_a_marker_matches_what_it_matches_in_mne(names, marker):
    in_mne = match_in_mne(names, [marker], on_missing="ignore")
    with_slash = [name in in_mne for name in names]
    assert [found == "x" for found in find_classes(names, {"x": marker + "/"})] == with_slash
    expected = [name == marker for name in names] if marker in names else with_slash
    assert [found == "x" for found in find_classes(names, {"x": marker})] == expected


def test_a_spellers_events_match_by_class_and_by_code():
    names = ["target/7", "nontarget/7", "nontarget/12", "Target/ 03"]
    assert find_classes(names, {"hit": "target", "miss": "nontarget"}) == ["hit", "miss", "miss", "hit"]
    assert find_classes(names, {"row": "7", "column": ["3", "2"]}) == ["row", "row", None, "column"]


def test_brainvisions_responses_are_not_its_stimuli():
    names = ["Stimulus/S  1", "Response/R  1", "Stimulus/S 11", "Comment/1", "Response/S  1"]
    for marker in ("1", "S1", "S  1", "Stimulus/S  1"):
        assert find_classes(names, {"x": marker}) == ["x", None, None, None, None]
    assert find_classes(names, {"x": "R1", "y": "Stimulus"}) == ["y", "x", "y", None, None]
    assert find_classes(["Response/R  1", "left/s1"], {"x": "1"}) == [None, None]


def test_an_event_of_two_classes_goes_to_the_more_specific_or_is_refused():
    names = ["left/loud/1", "left/soft/1", "right/loud/1"]
    assert find_classes(names, {"x": "left", "y": "loud/left"}) == ["y", "x", None]
    with pytest.raises(InputError, match="'left/loud/1' matches both 'left' of the class x and 'loud'"):
        find_classes(names, {"x": "left", "y": "loud"})
    assert find_classes(names, {"x": ["left", "left/loud/1"], "y": "loud"}) == ["x", "x", "y"]  # the remedy
    assert find_classes(names, {"x": ["left", "loud"]}) == ["x", "x", "x"]


def test_an_alias_is_an_exact_name_too():
    assert find_classes(["cue", "block/1"], {"x": "1"}, aliases=(Event(0, "1"),)) == ["x", None]


def test_a_tag_does_not_get_round_a_name_that_two_streams_use():
    with pytest.raises(InputError, match="two streams"):
        find_classes(["left/a"], {"x": "left"}, clashes={"left/a": "two streams"})
