"""The command that writes files for other programs."""

from ppframe.cli.command import Command, Outcome, Parser
from ppframe.cli.inputs import Inputs
from ppframe.errors import InputError


def _declare_export(parser: Parser) -> None:
    parser.model(required=False)
    parser.add_argument("--format", required=True, metavar="NAME", help="The program that is to read it.")
    # Under another name, since what the main program does with an output is to save it in ppframe's own format.
    parser.add_argument(
        "--output", dest="exported", required=True, metavar="FILE", help="The file for that program: .nc."
    )
    parser.forecast(
        "The forecast to write; or with a model, one like those that it will be applied to.", required=False
    )
    parser.add_argument("--lead", type=float, metavar="HOURS", help="The lead to write, if there are several.")
    parser.add_argument("--run-hour", type=float, metavar="HOUR", help="The run hour to write, if there are several.")
    parser.add_argument("--step", type=int, metavar="N", help="The step to write, of a chain's models.")


def _export(inputs: Inputs) -> Outcome:
    from ppframe.io.foreign_formats import single_model
    from ppframe.io.saving import save

    asked = inputs.arguments
    if asked.model:
        model = single_model(_step_of(inputs.model(), asked.step)).select(lead=asked.lead, run_hour=asked.run_hour)
        save(model, asked.exported, format=asked.format, like=inputs.cube("forecast"))
    elif not asked.forecast or (asked.lead, asked.run_hour, asked.step) != (None, None, None):
        raise InputError("give a --model, or else a --forecast without --lead, --run-hour or --step")
    else:
        save(inputs.cube("forecast"), asked.exported, format=asked.format)
    return Outcome()


def _step_of(models: object, step: int | None) -> object:
    if step is None:
        return models
    steps = models if isinstance(models, tuple) else (models,)
    if not 1 <= step <= len(steps) or steps[step - 1] is None:
        raise InputError(f"there is no model for step {step}")
    return steps[step - 1]


EXPORT = Command("Write a model or a forecast for another program.", _declare_export, _export)
