from itertools import accumulate, pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ppframe import InputError
from ppframe.cli.main import nest

commands = st.recursive(st.sampled_from(["a", "--b", "[c]"]), lambda inner: st.lists(inner, min_size=1, max_size=4))


def written(command):
    return [command] if isinstance(command, str) else ["[", *(word for part in command for word in written(part)), "]"]


@given(commands)
def test_nesting_undoes_writing_out(command):
    assert nest(written(command)) == [command]


@settings(max_examples=200)
@given(st.lists(st.sampled_from(["[", "]", "a", "[a", ""]), max_size=8))
def test_words_are_nested_whole_if_their_brackets_balance_and_are_refused_if_not(words):
    depths = [0, *accumulate((word == "[") - (word == "]") for word in words)]
    if min(depths) == depths[-1] == 0 and ("[", "]") not in pairwise(words):
        assert written(nest(words)) == ["[", *words, "]"]
    else:
        with pytest.raises(InputError):
            nest(words)


def test_the_stated_depth_is_the_limit():
    deepest = ["["] * 32 + ["a"] + ["]"] * 32
    assert written(nest(deepest)[0]) == deepest
    with pytest.raises(InputError, match="32 deep"):
        nest(["[", *deepest, "]"])


@pytest.mark.parametrize(
    ("line", "message"),
    [("a [ b", "never closed"), ("a ] b", "no \\["), ("a [ ]", "empty"), ("a [ " * 1000, "32 deep")],
)
def test_bad_brackets_are_refused(line, message):
    with pytest.raises(InputError, match=message):
        nest(line.split())
