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
        commands = {"fit": _fit(plugin), "apply": _apply(plugin)}
        if update := _update(plugin):
            commands["update"] = update
        return Group(summary_of(plugin), commands)
    if issubclass(plugin, Adjuster):
        return Group(summary_of(plugin), {"fit": _fit(plugin), "adjust": _adjust(plugin)})
    if issubclass(plugin, Reorderer):
        return _reorder(plugin)
    return score_command(plugin)


def _fit(plugin: type[Plugin]) -> Command:
    def declare(parser: Parser) -> None:
        parser.forecast("Past forecasts: NetCDF, GRIB, PP or tables.")
        parser.truth()
        parser.target()
        parser.now(required=False)
        parser.upgraded()
        parser.extras()
        if issubclass(plugin, Calibrator):
            parser.predictors()
            parser.predictand()
        parser.on_missing()
        declare_options(parser, plugin)

    def run(inputs: Inputs) -> Outcome:
        method = create_from(inputs.arguments, plugin)
        return Outcome(inputs.fit(method))

    return Command("Learn a model from past forecasts and their truth.", declare, run, "model")


def _apply(plugin: Any) -> Command:
    def declare(parser: Parser) -> None:
        parser.forecast()
        parser.model(required=False)
        parser.expected_predictand()
        parser.extras()
        parser.predictors()
        parser.on_missing()
        parser.to()

    def run(inputs: Inputs) -> Outcome:
        method = plugin()
        forecast = inputs.cube("forecast")
        model = inputs.model()
        return Outcome(method.apply(forecast, model, **inputs.settings()))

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
        forecast = inputs.cube("forecast")
        model = inputs.model()
        truth = inputs.cube("truth", may_be_late=True)
        return Outcome(plugin().adjust(forecast, model, truth, **inputs.settings()))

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
        if not method.takes_template and not inputs.arguments.truth:
            # A method that makes its template from the past truth accepts that truth as --template too.
            inputs.arguments.truth = inputs.arguments.template
            inputs.arguments.template = None
        given = {role: inputs.cube(role) for role in ("forecast", "template")}
        past = {role: inputs.cube(role, may_be_late=True) for role in ("truth", "history")}
        return Outcome(method.reorder(**given, **past, **inputs.settings()))

    return Command(summary_of(plugin), declare, run, "forecast")


def _update(plugin: Any) -> Command | None:
    """An update either advances a running state or adds and drops days. None for a plugin that can do neither."""
    try:
        needs = plugin().needs
    except Exception:  # it cannot do without options, or is broken; its other commands will say which
        return _ADD_AND_DROP if plugin.adds_up else None

    def run(inputs: Inputs) -> Outcome:
        return Outcome(inputs.update(plugin()))

    has_chains = needs.chains or any(option.type is Chains for option in plugin.declared.values())
    if needs.state or needs.follows or has_chains:
        return Command("Bring a model's running state up to date.", Parser.update_inputs, run, "model")
    return _ADD_AND_DROP if needs.adds_up else None


def _declare_add_and_drop(parser: Parser) -> None:
    parser.model()
    parser.add_argument("--add", nargs="+", default=[], metavar="MODEL", help="Models of days to add.")
    parser.add_argument("--drop", nargs="+", default=[], metavar="MODEL", help="Models of days to take out.")


def _add_and_drop(inputs: Inputs) -> Outcome:
    model = inputs.model()
    if isinstance(model, tuple):
        raise InputError("a chain's models cannot be updated")
    for name in inputs.arguments.add:
        model += inputs.model(name)
    for name in inputs.arguments.drop:
        model -= inputs.model(name)
    return Outcome(model)


_ADD_AND_DROP = Command(
    "Add days to a model, or drop them, without reading the archive again.",
    _declare_add_and_drop,
    _add_and_drop,
    "model",
)
