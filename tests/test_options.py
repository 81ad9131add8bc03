import pickle
from typing import Literal

import numpy as np
import pytest

from ppframe import InputError, option
from ppframe.options import Options


class Example(Options):
    size: int = option(1, "A size.", at_least=1)
    mode: Literal["a", "b"] | None = option(None, "A mode.")
    levels: "tuple[float, ...]" = option((), "Some levels.")
    exact: bool = option(False, "A switch.")


def test_options_take_their_declared_types():
    example = Example(size=np.int64(3), levels=np.arange(2), mode="b")
    assert example.options == {"size": 3, "mode": "b", "levels": (0.0, 1.0), "exact": False}
    assert repr(example) == "Example(size=3, mode='b', levels=(0.0, 1.0))"
    assert pickle.loads(pickle.dumps(example)) == example


@pytest.mark.parametrize(
    "given", [{"size": 1.5}, {"size": True}, {"size": None}, {"levels": "1,2"}, {"levels": [np.nan]}, {"exact": 1}]
)
def test_a_value_of_another_type_is_refused(given):
    with pytest.raises(InputError, match=f"{next(iter(given))}: expected"):
        Example(**given)


def test_options_cannot_change():
    with pytest.raises(AttributeError, match="holds its options and nothing else"):
        Example().size = 2
