"""`ppframe describe`."""

import json
from pathlib import Path
from typing import Any

from ppframe.chain_file import as_toml
from ppframe.cli.command import Command, Outcome, Parser
from ppframe.cli.inputs import Inputs
from ppframe.errors import InputError, MisplacedModelError, error_context
from ppframe.registry import create

#: What is printed: under each heading, facts by name.
Sections = dict[str, dict[str, str]]


def _declare(parser: Parser) -> None:
    parser.add_argument("forecast", nargs="+", metavar="FILE", help="A model, or the files of one forecast or truth.")
    parser.file_hints()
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
    paragraphs = []
    for heading, facts in sections.items():
        lines = [f"  {name:<16} {words}" for name, words in facts.items()]
        paragraphs.append("\n".join([heading.capitalize(), *lines]))
    return Outcome(text="\n\n".join(paragraphs))


def _write_chain(models: Any, path: str) -> None:
    from ppframe.io.atomic import replacing

    listed = models if isinstance(models, tuple) else (models,)
    if None in listed:
        raise InputError(f"step {listed.index(None) + 1} has no model, so the file does not say what its method is")
    if not path.endswith(".toml"):
        raise InputError(f"the name of a chain file must end in .toml, unlike {path}")
    with error_context(path), replacing(Path(path)) as draft:
        steps = [create(model.method, **model.options) for model in listed]
        draft.write_text(as_toml(steps) + "\n", encoding="utf-8")


def _of_fields(inputs: Inputs) -> Sections:
    """Files may hold a forecast, a truth, or both, so they are read as each in turn."""
    from ppframe.cli.description import of_cases
    from ppframe.cubes.reading import read

    files = inputs.arguments.forecast
    inputs.arguments.truth = files
    found = {}
    faults = {}
    role: Any
    for role in ("forecast", "truth"):
        try:
            found[role] = read(inputs.cube(role), role)
        except MisplacedModelError:
            raise
        except InputError as error:
            faults[role] = str(error)
    inputs.files_read.clear()
    if not found:
        if faults["forecast"] == faults["truth"]:
            raise InputError(faults["truth"])
        raise InputError(f"as a forecast, {faults['forecast']}; as a truth, {faults['truth']}")

    first = next(iter(found.values()))
    is_table = first.points.tabular and not files[0].endswith(".nc")
    if len(found) == 2 and found["forecast"].form.size == 1 and not is_table:
        # A single field can be read as either. It is a forecast if it has leads.
        has_leads = found["forecast"].times.lead.any()
        del found["truth" if has_leads else "forecast"]
    sections = {role: of_cases(cases, is_forecast=role == "forecast") for role, cases in found.items()}
    # A table may be meant as both, so say why it failed as one of them.
    if is_table:
        sections |= {f"not a {role}": {"because": fault} for role, fault in faults.items()}
    return sections


def _of_models(models: Any) -> Sections:
    from ppframe.cli.description import of_model

    if not isinstance(models, tuple):
        return {"model": of_model(models)}
    return {f"model of step {step}": of_model(model) for step, model in enumerate(models, 1) if model}


DESCRIBE = Command("Say what a forecast, a truth or a model holds.", _declare, _describe, prints=True)
