"""What a release offered must stay. Lines are only ever added to interface.txt."""

from pathlib import Path

import interface
from ppframe.cli.option_flags import leaves

RECORD = Path(__file__).with_name("interface.txt")


def of_item(prefix, item):
    """A line for each parameter, so that a new keyword adds a line and changes none."""
    name = f"{prefix}.{item.name}"
    yield name
    yield from (f"{name} is a {base}" for base in item.bases)
    by_position = True
    for place, parameter in enumerate(item.parameters or (), 1):
        by_position &= not parameter.startswith("*")
        if parameter not in ("*", "/"):
            yield f"{name}({f'{place}: ' * by_position}{parameter})"
    for member in item.members:
        yield from of_item(name, member)


def offered():
    for package, items in interface.python_items().items():
        yield from (line for item in items for line in of_item(package, item))
    methods = interface.built_in_methods()
    for name, parser in interface.commands(methods):
        flags = interface.flags_of(parser)
        yield from (
            f"{name} {flag}" for action in flags for flag in action.option_strings or [action.metavar or action.dest]
        )
        for action in flags:
            yield from (f"{name} {action.option_strings[0]} {word}" for word in action.choices or ())
        needed = [action.option_strings[0] for action in flags if action.required and action.option_strings]
        yield f"{name} needs {' '.join(needed) or 'no flag'}"
    for name, method in methods.items():
        for path, option in leaves(method):
            yield f"{name}: {'.'.join(path)} = {option.default!r}"
            yield from (f"{name}: {'.'.join(path)} may be {word}" for word in option.choices)


def test_all_that_was_offered_still_is():
    assert sorted(set(RECORD.read_text().splitlines()) - set(offered())) == []


def test_nothing_is_offered_by_accident():
    new = sorted(set(offered()) - set(RECORD.read_text().splitlines()))
    assert not new, "If these are meant to be kept for good, add them to interface.txt:\n" + "\n".join(new)
