"""Every public name is described, and the examples in the descriptions are run."""

import doctest
import re
from importlib import import_module

import pytest

import interface
import ppframe

ITEMS = {f"{package}.{item.name}": item for package, items in interface.python_items().items() for item in items}
WITH_EXAMPLES = [name for name, item in ITEMS.items() if item.is_class or item.parameters is not None]


def unlisted(item):
    """The parameters that its docstring does not list."""
    names = [re.match(r"\**(\w*)", each)[1] for each in item.parameters or ()]
    section = item.doc.partition("Parameters\n----------\n")[2]
    listed = {word for line in section.splitlines() if not line.startswith(" ") for word in re.findall(r"\w+", line)}
    return [name for name in names if name and name not in listed]


@pytest.mark.parametrize("name", ITEMS)
def test_nothing_is_left_blank(name):
    item = ITEMS[name]
    assert item.doc and [each.name for each in item.members if not each.doc] == []
    assert {each.name: unlisted(each) for each in item.members if unlisted(each)} == {}
    assert item.is_class or unlisted(item) == []


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_its_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    package, item = name.rpartition(".")[0], ITEMS[name]
    assert "Examples\n--------\n" in item.doc
    names = {
        "ppframe": ppframe,
        item.name: getattr(import_module(package.replace("hooks", "ppframe.hookspecs")), item.name),
    }
    for each in (item, *item.members):
        example, said = doctest.DocTestParser().get_doctest(each.doc, names, each.name, None, 0), []
        runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
        assert not runner.run(example, out=said.append).failed, "".join(said)
