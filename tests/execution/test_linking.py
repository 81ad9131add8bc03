import numpy as np
import pytest

from ppframe.numerics import kernel


@kernel
def factorial(n):
    return 1 if n < 2 else n * factorial(n - 1)


@kernel
def said(values):
    print("it has", len(values))
    if not len(values):
        raise ValueError("none")
    return np.full(2, factorial(len(values)))


@kernel
def called(function, values):
    return function(values) + said(values)


def test_a_kernel_does_the_same_within_another_as_by_itself(capsys):
    assert called(said, np.ones(4)).tolist() == [48, 48] and said(np.ones(3)).tolist() == [6, 6]
    assert capsys.readouterr().out == "it has 4\n" * 2 + "it has 3\n"
    with pytest.raises(ValueError, match="none"):
        called(said, np.ones(0))
    assert not factorial.signatures, "it was compiled by itself"
