import pytest
from hypothesis import given
from hypothesis import strategies as st

from ppframe import InputError
from ppframe.cli.brackets import nest

commands = st.recursive(st.sampled_from(["a", "--b", "[c]"]), lambda inner: st.lists(inner, min_size=1, max_size=4))


def written(command):
    return [command] if isinstance(command, str) else ["[", *(word for part in command for word in written(part)), "]"]


@given(commands)
def test_nesting_undoes_writing_out(command):
    assert nest(written(command)) == [command]


@pytest.mark.parametrize(
    ("line", "message"),
    [("a [ b", "never closed"), ("a ] b", "no \\["), ("a [ ]", "empty"), ("a [ " * 1000, "32 deep")],
)
def test_bad_brackets_are_refused(line, message):
    with pytest.raises(InputError, match=message):
        nest(line.split())
