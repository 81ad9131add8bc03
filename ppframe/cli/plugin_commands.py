"""The commands that each kind of plugin gets."""

from typing import Any

from ppframe.cli.command import Command, Group, Outcome, Parser, summary_of
from ppframe.cli.inputs import Inputs
from ppframe.cli.option_flags import create_from, declare_options
from ppframe.cli.score_command import score_command
from ppframe.contract.plugins import Plugin
from ppframe.errors import InputError
from ppframe.interfaces import Adjuster, Calibrator, Reorderer, Scorer
from ppframe.options import Chains

KINDS = (Calibrator, Reorderer, Adjuster, Scorer)


def commands_for(plugin: type[Plugin]) -> Command | Group:
    if issubclass(plugin, Calibrator):
        update = _update_for(plugin)
        return Group(summary_of(plugin), {"fit": _fit(plugin), "apply": _apply(plugin), **update})
    if issubclass(plugin, Adjuster):
        return Group(summary_of(plugin), {"fit": _fit(plugin), "adjust": _adjust(plugin)})
    return _reorder(plugin) if issubclass(plugin, Reorderer) else score_command(plugin)


def _fit(plugin: type[Plugin]) -> Command:
    def declare(parser: Parser) -> None:
        parser.forecast("Past forecasts: NetCDF, GRIB, PP or tables.")
        parser.truth()
        parser.target()
        parser.now(required=False)
        parser.extras()
        if issubclass(plugin, Calibrator):
            parser.predictors()
        parser.on_missing()
        declare_options(parser, plugin)

    def run(inputs: Inputs) -> Outcome:
        method = create_from(inputs.arguments, plugin)
        return Outcome(inputs.fitted(method))

    return Command("Learn a model from past forecasts and their truth.", declare, run, "model")


def _apply(plugin: Any) -> Command:
    def declare(parser: Parser) -> None:
        parser.forecast()
        parser.model(required=False)
        parser.extras()
        parser.predictors()
        parser.on_missing()
        parser.to()

    def run(inputs: Inputs) -> Outcome:
        return Outcome(plugin().apply(inputs.cube("forecast"), inputs.model(), **inputs.settings()))

    return Command("Calibrate a forecast, with the options that the model was fitted with.", declare, run, "forecast")


def _adjust(plugin: Any) -> Command:
    def declare(parser: Parser) -> None:
        parser.forecast()
        parser.model(required=False)
        parser.truth(required=False)
        parser.now()
        parser.extras()
        parser.on_missing()
        parser.to()

    def run(inputs: Inputs) -> Outcome:
        given = inputs.cube("forecast"), inputs.model(), inputs.cube("truth", may_be_late=True)
        return Outcome(plugin().adjust(*given, **inputs.settings()))

    return Command("Update an issued forecast with the truth so far.", declare, run, "forecast")


def _reorder(plugin: type[Plugin]) -> Command:
    def declare(parser: Parser) -> None:
        parser.forecast("The calibrated forecast.")
        parser.files("template", "The members, joint distribution or correlations to follow.", required=False)
        parser.truth("Past truth, for a method that looks at it.", required=False)
        parser.files("history", "Past forecasts, for a method that looks at their errors.", required=False)
        parser.extras()
        parser.on_missing()
        declare_options(parser, plugin)

    def run(inputs: Inputs) -> Outcome:
        method = create_from(inputs.arguments, plugin)
        if not method.takes_template and not inputs.arguments.truth:  # its template is the past truth
            inputs.arguments.template, inputs.arguments.truth = None, inputs.arguments.template
        given = {role: inputs.cube(role) for role in ("forecast", "template")}
        past = {role: inputs.cube(role, may_be_late=True) for role in ("truth", "history")}
        return Outcome(method.reorder(**given, **past, **inputs.settings()))

    return Command(summary_of(plugin), declare, run, "forecast")


def _update_for(plugin: Any) -> dict[str, Command]:
    try:
        needs = plugin().needs
    except Exception:  # it cannot do without options, or is broken; its other commands will say which
        return {"update": _ADD} if plugin.adds_up else {}

    def run(inputs: Inputs) -> Outcome:
        return Outcome(inputs.updated(plugin()))

    if needs.state or needs.chains or any(each.type is Chains for each in plugin.declared.values()):
        return {"update": Command("Bring a model's running state up to date.", Parser.new_days, run, "model")}
    return {"update": _ADD} if needs.adds_up else {}


def _declare_update(parser: Parser) -> None:
    parser.model()
    parser.add_argument("--add", nargs="+", default=[], metavar="MODEL", help="Models of days to add.")
    parser.add_argument("--drop", nargs="+", default=[], metavar="MODEL", help="Models of days to take out.")


def _update(inputs: Inputs) -> Outcome:
    model = inputs.model()
    if isinstance(model, tuple):
        raise InputError("a chain's models cannot be updated")
    for name in inputs.arguments.add:
        model += inputs.model(name)
    for name in inputs.arguments.drop:
        model -= inputs.model(name)
    return Outcome(model)


_ADD = Command(
    "Add days to a model, or drop them, without reading the archive again.", _declare_update, _update, "model"
)
