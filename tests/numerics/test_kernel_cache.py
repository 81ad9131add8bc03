import importlib
import sys
from collections import namedtuple
from pathlib import Path
from types import ModuleType

import pytest

from ppframe.numerics import kernel

CALLEE = "from ppframe.numerics import kernel\nSTEP = {step}\n@kernel\ndef inner(x):\n    return x {sign} STEP\n"
CALLER = "import callee\nfrom ppframe.numerics import kernel\n@kernel\ndef outer(x):\n    return 2 * callee.inner(x)\n"


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Imports the two modules afresh, as a new process would. Gives the result, and whether it had to compile."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    monkeypatch.delenv("PPFRAME_CACHE", raising=False)
    (tmp_path / "caller.py").write_text(CALLER)

    def run(step=1, sign="+"):
        (tmp_path / "callee.py").write_text(CALLEE.format(step=step, sign=sign))
        importlib.invalidate_caches()
        outer = importlib.import_module("caller").outer
        result = outer(10)
        del sys.modules["caller"], sys.modules["callee"]
        return result, bool(outer.stats.cache_misses)

    return run


def test_a_kernel_is_compiled_again_only_when_what_it_uses_changes(run):
    assert [run(), run(), run(step=2), run(step=2, sign="-")] == [(22, True), (22, False), (24, True), (16, True)]


def test_a_read_only_installation_uses_what_was_compiled_ahead(run, monkeypatch):
    def refuse(*arguments):
        raise PermissionError

    run()
    monkeypatch.setattr(Path, "write_bytes", refuse)
    assert [run(), run(step=2), run(step=2), run()] == [(22, False), (24, True), (24, True), (22, False)]


def test_the_users_folder_serves_where_the_installation_cannot(run, tmp_path):
    (tmp_path / "__pycache__").write_text("no folder")
    assert [run(), run()] == [(22, True), (22, False)]
    for path in (tmp_path / "home/ppframe").iterdir():
        path.write_bytes(path.read_bytes()[:-200] + bytes(200))
    assert [run(), run()] == [(22, True), (22, False)]


def test_the_command_compiles_the_steps_of_a_chain(cli):
    Path("chain.toml").write_text('[[step]]\nmethod = "bias-correction"\n[[step]]\nmethod = "ecc"')
    assert cli("compile chain.toml") == (0, "Compiled the kernels for 2 methods and choices of options.\n", "")
    assert "did you mean 'emos'" in cli("compile emoss")[2]


def test_a_kernel_made_for_one_module_does_not_serve_another(run):
    def calling(module):
        return kernel(lambda x: module.inner(x))

    for step in (1, 2):
        module = ModuleType("made")
        module.inner = kernel(lambda x, step=step: x + step)
        assert calling(module)(10) == 10 + step


def test_a_kernel_is_compiled_again_if_the_fields_of_its_argument_change_places(tmp_path, monkeypatch):
    monkeypatch.setenv("PPFRAME_CACHE", str(tmp_path))

    def low_of(pair):
        return pair.low

    for fields, expected in (("low high", 1), ("high low", 2)):
        assert kernel(low_of)(namedtuple("Pair", fields)(1, 2)) == expected
