"""An extension of Griffe: a field's `#:` comment, or an option's help, is its docstring in the reference."""

import itertools
from typing import Any

import griffe


class FieldNotes(griffe.Extension):
    def on_attribute_instance(self, *, attr: griffe.Attribute, agent: Any, **_: Any) -> None:
        if attr.docstring or not attr.lineno:
            return
        above = (line.strip() for line in reversed(attr.module.lines[: attr.lineno - 1]))
        note = [line[3:] for line in itertools.takewhile(lambda line: line.startswith("#:"), above)][::-1]
        if isinstance(call := attr.value, griffe.ExprCall) and str(call.function).endswith("option"):
            note = [f"An option, `{call.arguments[0]}` unless it is given.", str(call.arguments[1])[1:-1]]
        if note:
            attr.docstring = griffe.Docstring(" ".join(note), parent=attr)
