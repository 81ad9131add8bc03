"""Write the manual's reference pages from the code.

Usage: python tools/reference.py
"""

import argparse
import inspect
from importlib import import_module
from pathlib import Path
from typing import Any

import interface
import ppframe
from ppframe.cli.option_flags import as_word, leaves

FOLDER = Path(__file__).parents[1] / "docs" / "reference"
KINDS = (ppframe.Calibrator, ppframe.Reorderer, ppframe.Adjuster, ppframe.Scorer)
GENERATED = "This page is made from the code by `make docs`."


def pages() -> dict[str, str]:
    parts = {"commands.md": commands_page(), "methods.md": methods_page(), **python_pages()}
    return {name: "\n\n".join(filter(None, each)) + "\n" for name, each in parts.items()}


def table(headings: tuple[str, ...], rows: list[tuple[str, ...]]) -> str:
    lines = [headings, ("---",) * len(headings), *rows]
    return "\n".join(
        f"| {' | '.join(' '.join(cell.split()).replace('|', '/') for cell in line)} |" for line in lines
    ) * bool(rows)


def commands_page() -> list[str]:
    # One made-up method of each kind stands for all, as their commands differ only in their options.
    kinds = {
        kind.__name__.upper(): type(kind.__name__, (kind,), {"name": "", "__doc__": kind.__doc__}) for kind in KINDS
    }
    kinds["CALIBRATOR"].adds_up = True
    parts = ["# Commands", f"{GENERATED} A method's command also has a flag for each of its [options](methods.md)."]
    everywhere = {}
    for name, parser in interface.commands(kinds):
        running = next(group for group in parser._action_groups if group.title == "running")._group_actions
        everywhere |= {action.dest: action for action in running}
        own = [a for a in interface.flags_of(parser) if a not in running and not a.dest.startswith("option.")]
        parts += [f"## {name}", parser.description or "", flag_table(own)]
    return [*parts, "## Every command that computes", flag_table(list(everywhere.values()))]


def flag_table(actions: list[argparse.Action]) -> str:
    def usage(action: Any) -> str:
        value = "" if action.nargs == 0 else action.metavar or "|".join(action.choices or [action.dest.upper()])
        return " ".join([*action.option_strings[:1], value + "..." * (action.nargs in ("+", "*"))]).strip()

    rows = [
        (f"`{usage(a)}`", "Needed. " * (a.required and a.nargs != "*") + (a.help or "").replace("%%", "%"))
        for a in actions
    ]
    return table(("Argument", "Meaning"), rows)


def methods_page() -> list[str]:
    parts = [
        "# Methods and their options",
        f"{GENERATED} An option is a keyword of `ppframe.create`, a key in a chain file, and a flag: `training.size` "
        "is `training = { size = 40 }` or `--training-size 40`.",
    ]
    for kind in KINDS:
        parts += [f"## {kind.__name__}s", "Each has these options:" * bool(kind.declared), option_table(kind, {})]
        for name, method in interface.built_in_methods().items():
            if issubclass(method, kind):
                parts += [f"### {name}", inspect.getdoc(method) or "", option_table(method, kind.declared)]
    return parts


def option_table(method: Any, shared: dict[str, Any]) -> str:
    rows = [
        (
            f"`{'.'.join(path)}`",
            "" if option.default in (None, ()) else f"`{as_word(option.default)}`",
            option.help + (f" One of {', '.join(f'`{word}`' for word in option.choices)}." if option.choices else ""),
        )
        for path, option in leaves(method)
        if shared.get(path[0]) is not method.declared[path[0]]
    ]
    return table(("Option", "Default", "Meaning"), rows)


def python_pages() -> dict[str, list[str]]:
    """Each lists the public names of a package, for mkdocstrings to describe."""
    parts = {}
    for package, items in interface.python_items().items():
        home = "ppframe.hookspecs" if package == "hooks" else package
        page = [f"# {package}", inspect.getdoc(import_module(home)) or ""]
        page += [f"{GENERATED} Later releases keep what it lists. Any other module, name or attribute may change."]
        for item in items:
            members = ", ".join(each.name.partition(" ")[0] for each in item.members)
            page.append(f"::: {home}.{item.name}" + f"\n    options: {{ members: [{members}] }}" * item.is_class)
        parts["python.md" if package == "ppframe" else f"{package.rpartition('.')[2]}.md"] = page
    return parts


if __name__ == "__main__":
    for name, text in pages().items():
        (FOLDER / name).write_text(text)
