import importlib
import pkgutil
import subprocess
import sys
from collections import namedtuple
from pathlib import Path
from types import ModuleType

import numba
import pytest

import ppframe
import ppframe_plugins
from ppframe.execution.fingerprints import of_function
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


USES = {
    "a module named like a library": ("import numpy_helper", "numpy_helper.step(x)"),
    "an enum": ("import enum\nclass Step(enum.IntEnum):\n    ONE = {n}", "x + Step.ONE.value"),
    "a dotted constant": ("import numpy_helper", "x + numpy_helper.inner.STEP"),
    "a dtype": ("import numpy as np\nKIND = np.dtype('i{n}')", "x + np.zeros(1, KIND).itemsize"),
    "a scalar type": ("import numpy as np\nKIND = (np.int8, np.int16)[{n} - 1]", "x + np.zeros(1, KIND).itemsize"),
    "a vectorised function": ("import numba\n@numba.vectorize\ndef step(x):\n    return x + {n}", "step(x)"),
    "an overload": (
        "from numba.extending import register_jitable\nstep = register_jitable(lambda x: x + {n})",
        "step(x)",
    ),
}
HELPER = """import numba, types
inner = types.ModuleType("inner")
inner.STEP = {n}
@numba.njit
def step(x):
    return x + {n}
"""


@pytest.mark.parametrize("what", USES)
def test_no_change_goes_unnoticed(run, tmp_path, what):
    for n in (1, 2):
        (tmp_path / "numpy_helper.py").write_text(HELPER.format(n=n))
        head, result = USES[what]
        source = f"{head.format(n=n)}\nfrom ppframe.numerics import kernel\n@kernel\ndef f(x):\n    return {result}\n"
        (tmp_path / "user.py").write_text(source)
        importlib.invalidate_caches()
        assert importlib.import_module("user").f(10) == 10 + n
        for name in ("user", "numpy_helper"):
            sys.modules.pop(name, None)


FACTORY = """import sys
from ppframe.numerics import kernel
def adding(n):
    inner = kernel(lambda x: sum([x, n]))
    return kernel(lambda x: inner(x))
print([adding(int(n))(10) for n in sys.argv[1:]])
"""


def test_closures_that_were_compiled_apart_keep_their_own_code(tmp_path):
    (tmp_path / "factory.py").write_text(FACTORY)
    commands = ([sys.executable, "factory.py", *numbers] for numbers in ("1", "2", "12"))
    said = [subprocess.run(each, cwd=tmp_path, capture_output=True, text=True).stdout for each in commands]
    assert said == ["[11]\n", "[12]\n", "[11, 12]\n"]


LOOKUP = """
import sys
from ppframe.numerics import kernel
@kernel
def look_up(key):
    return {1: 1.0}[key]
try:
    look_up(2)
except KeyError as error:
    print(error, "numba.np.arraymath" in sys.modules)
"""


def test_a_kept_kernel_raises_as_a_new_one_does_without_the_compiler(tmp_path, monkeypatch):
    monkeypatch.delenv("PPFRAME_CACHE", raising=False)
    (tmp_path / "lookup.py").write_text(LOOKUP)
    said = [subprocess.check_output([sys.executable, "lookup.py"], cwd=tmp_path, text=True) for _ in range(2)]
    assert said == ["2 True\n", "2 False\n"]


def test_the_loss_of_a_private_name_costs_only_a_compilation(run, monkeypatch):
    run()
    monkeypatch.delattr("numba.core.compiler.CompileResult._rebuild")
    monkeypatch.delattr("numba.core.compiler.CompileResult._reduce")
    assert [run(), run(step=2)] == [(22, True), (24, True)]


def test_every_built_in_kernel_can_be_kept():
    for package in (ppframe, ppframe_plugins):
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            for thing in vars(importlib.import_module(module.name)).values() if "__main__" not in module.name else ():
                assert not numba.extending.is_jitted(thing) or of_function(thing.py_func)
