"""`ppframe describe`."""

import json
from pathlib import Path
from typing import Any

from ppframe.chain_file import as_toml
from ppframe.cli.command import Command, Outcome, Parser
from ppframe.cli.inputs import Inputs
from ppframe.errors import InputError, MisplacedModelError, error_context
from ppframe.registry import create


def _declare(parser: Parser) -> None:
    parser.add_argument("forecast", nargs="+", metavar="FILE", help="A model, or the files of one forecast or truth.")
    parser.labels()
    parser.json()
    parser.add_argument("--chain", metavar="CHAIN.toml", help="Write a model's method, with all that its fit chose.")


def _describe(inputs: Inputs) -> Outcome:
    if inputs.arguments.chain:
        _write_chain(inputs.model(inputs.arguments.forecast[0]), inputs.arguments.chain)
    try:
        sections = _of_fields(inputs)
    except MisplacedModelError:
        if len(inputs.arguments.forecast) > 1:
            raise
        sections = _of_models(inputs.model(inputs.arguments.forecast[0]))
    if inputs.arguments.json:
        return Outcome(text=json.dumps(sections))
    lines = (
        [heading.capitalize(), *(f"  {name:<16} {words}" for name, words in facts.items())]
        for heading, facts in sections.items()
    )
    return Outcome(text="\n\n".join(map("\n".join, lines)))


def _write_chain(models: Any, path: str) -> None:
    from ppframe.io.atomic import replacing

    listed = models if isinstance(models, tuple) else (models,)
    if None in listed:
        raise InputError(f"step {listed.index(None) + 1} has no model, so the file does not say what its method is")
    if not path.endswith(".toml"):
        raise InputError(f"the name of a chain file must end in .toml, unlike {path}")
    with error_context(path), replacing(Path(path)) as draft:
        draft.write_text(as_toml(create(each.method, **each.options) for each in listed) + "\n", encoding="utf-8")


def _of_fields(inputs: Inputs) -> dict[str, dict[str, str]]:
    """Files may hold a forecast, a truth, or both."""
    from ppframe.cli.description import of_cases
    from ppframe.cubes.reading import read

    inputs.arguments.truth, found, faults = inputs.arguments.forecast, {}, {}
    role: Any
    for role in ("forecast", "truth"):
        try:
            found[role] = read(inputs.cube(role), role)
        except MisplacedModelError:
            raise
        except InputError as error:
            faults[role] = str(error)
    inputs.read.clear()
    if not found:
        causes = (f"as a {role}, {fault}" for role, fault in faults.items())
        raise InputError(faults["truth"] if len(set(faults.values())) == 1 else "; ".join(causes))
    is_table = next(iter(found.values())).points.tabular and not inputs.arguments.forecast[0].endswith(".nc")
    if len(found) == 2 and (forecast := found["forecast"]).form.size == 1 and not is_table:
        del found["truth" if forecast.times.lead.any() else "forecast"]  # one field would do as either
    sections = {role: of_cases(cases, is_forecast=role == "forecast") for role, cases in found.items()}
    # A table that was meant as both must not seem to be in order.
    if is_table:
        sections |= {f"not a {role}": {"because": fault} for role, fault in faults.items()}
    return sections


def _of_models(models: Any) -> dict[str, dict[str, str]]:
    from ppframe.cli.description import of_model

    if not isinstance(models, tuple):
        return {"model": of_model(models)}
    return {f"model of step {step}": of_model(model) for step, model in enumerate(models, 1) if model}


DESCRIBE = Command("Say what a forecast, a truth or a model holds.", _declare, _describe, prints=True)
