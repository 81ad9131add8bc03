"""`ppframe compile`."""

from pathlib import Path

from ppframe import progress
from ppframe.cli.command import Command, Outcome, Parser
from ppframe.cli.inputs import Inputs
from ppframe.contract.plugins import Plugin
from ppframe.errors import listing
from ppframe.pipeline import Pipeline
from ppframe.registry import installed


def _declare(parser: Parser) -> None:
    parser.add_argument("wanted", nargs="*", metavar="METHOD|CHAIN.toml", help="What to compile; everything if unset.")


def _compile(inputs: Inputs) -> Outcome:
    from ppframe.execution.findings import without_warnings
    from ppframe.testing.rehearsal import rehearse, variants

    registry = installed()
    methods: list[Plugin] = []
    for word in inputs.arguments.wanted or registry.plugins:
        if word.endswith(".toml") or (word not in registry.plugins and Path(word).is_file()):
            methods += Pipeline.from_file(word).steps
        else:
            methods += variants(registry.find(word))
    with without_warnings():
        left = [method for method in progress.track(methods, "Compiling") if not rehearse(method)]
    text = f"Compiled the kernels for {len(methods) - len(left)} methods and choices of options."
    if left:
        text += f"\nThese need data of their own, and may compile more on first use: {listing(map(repr, left), 20)}"
    return Outcome(text=text)


COMPILE = Command("Compile kernels now, so that no later command waits for that.", _declare, _compile, prints=True)
