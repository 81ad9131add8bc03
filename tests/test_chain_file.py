import pytest
from hypothesis import given
from hypothesis import strategies as st

from ppframe import InputError, Pipeline

CHAIN = '# Tromsø\n[[step]]\nmethod = "emos"\npooling = "local"\n\n[[step]]\nmethod = "ecc"\n'


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_a_chain_is_read_however_it_was_saved(tmp_path, encoding, line_end):
    (tmp_path / "c.toml").write_bytes(CHAIN.replace("\n", line_end).encode(encoding))
    emos, ecc = Pipeline.from_file(tmp_path / "c.toml").steps
    assert (emos.name, emos.pooling, ecc.name) == ("emos", "local", "ecc")


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ('"emos"', '"emso"', "step 1: .*did you mean 'emos'"),
        ("pooling", "poolng", "did you mean 'pooling'"),
        ("local", "locl", "did you mean 'local'"),
        ("method", "metod", "did you mean 'method'"),
        ("[step]", "[steps]", "did you mean 'step'"),
        ('"ecc"', "“ecc”", "retype its quotes"),
        ('"ecc"', '"os.system"', "unknown"),
        (CHAIN, "", r"needs a \[\[step\]\]"),
    ],
)
def test_a_slip_in_a_chain_is_named(tmp_path, right, wrong, message):
    (tmp_path / "c.toml").write_text(CHAIN.replace(right, wrong))
    with pytest.raises(InputError, match=f"c.toml: .*{message}"):
        Pipeline.from_file(tmp_path / "c.toml")


@given(st.integers(0, len(CHAIN)), st.binary())
def test_any_bytes_give_a_chain_or_an_input_error(tmp_path, length, rest):
    (tmp_path / "c.toml").write_bytes(CHAIN[:length].encode() + rest)
    try:
        outcome = Pipeline.from_file(tmp_path / "c.toml").steps[0].name
    except InputError as error:
        outcome = str(error)
    assert outcome == "emos" or outcome.startswith(str(tmp_path / "c.toml"))
