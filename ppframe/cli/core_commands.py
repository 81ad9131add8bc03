"""The commands that belong to no plugin: the list of them all, and `plugins`, `compile`, `convert` and `export`."""

from pathlib import Path

from ppframe import progress
from ppframe.cli.backtest_command import BACKTEST
from ppframe.cli.command import Command, Group, Outcome, Parser, summary_of
from ppframe.cli.demo import DEMO
from ppframe.cli.derive_commands import DERIVING
from ppframe.cli.describe_command import DESCRIBE
from ppframe.cli.inputs import Inputs
from ppframe.cli.monitor_command import MONITOR
from ppframe.cli.pipeline_commands import PIPELINE
from ppframe.cli.plot_command import PLOT
from ppframe.cli.plugin_commands import KINDS
from ppframe.contract.plugins import Plugin
from ppframe.errors import InputError, listing
from ppframe.pipeline import Pipeline
from ppframe.registry import installed


def _declare_export(parser: Parser) -> None:
    parser.model(required=False)
    parser.add_argument("--format", required=True, metavar="NAME", help="The program that is to read it.")
    # Not stored as `output`, which the main program would save in ppframe's own format.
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

    arguments = inputs.arguments
    if arguments.model:
        of_step = _model_of_step(inputs.model(), arguments.step)
        model = single_model(of_step).select(lead=arguments.lead, run_hour=arguments.run_hour)
        save(model, arguments.exported, format=arguments.format, like=inputs.cube("forecast"))
    elif not arguments.forecast or (arguments.lead, arguments.run_hour, arguments.step) != (None, None, None):
        raise InputError("give a --model, or else a --forecast without --lead, --run-hour or --step")
    else:
        save(inputs.cube("forecast"), arguments.exported, format=arguments.format)
    return Outcome()


def _model_of_step(models: object, step: int | None) -> object:
    if step is None:
        return models
    steps = models if isinstance(models, tuple) else (models,)
    if not 1 <= step <= len(steps) or steps[step - 1] is None:
        raise InputError(f"there is no model for step {step}")
    return steps[step - 1]


EXPORT = Command("Write a model or a forecast for another program.", _declare_export, _export)


def _declare_compile(parser: Parser) -> None:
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
    skipped = []
    with without_warnings():
        for method in progress.track(methods, "Compiling"):
            if not rehearse(method):
                skipped.append(repr(method))
    text = f"Compiled the kernels for {len(methods) - len(skipped)} methods and choices of options."
    if skipped:
        text += f"\nThese need data of their own, and may compile more on first use: {listing(skipped, 20)}"
    return Outcome(text=text)


COMPILE = Command(
    "Compile kernels now, so that no later command waits for that.", _declare_compile, _compile, prints=True
)


def _list_plugins(inputs: Inputs) -> Outcome:
    registry = installed()
    width = max(map(len, registry.plugins), default=0) + 2
    lines = []
    for kind in KINDS:
        plugins = [plugin for plugin in registry.plugins.values() if issubclass(plugin, kind)]
        if plugins:
            lines.append(f"{kind.__name__}s")
            lines += [f"  {plugin.name:<{width}}{summary_of(plugin)}" for plugin in plugins]
    problems = list(registry.problems)
    for name in COMMANDS:
        if name in registry.plugins:
            problems.append(f"the plugin {name!r} has no command, as ppframe has one of that name")
    if problems:
        lines.append("Problems")
        lines += [f"  {problem}" for problem in problems]
    return Outcome(text="\n".join(lines))


def _declare_convert(parser: Parser) -> None:
    parser.forecast()
    parser.to(required=True)


def _convert(inputs: Inputs) -> Outcome:
    forecast = inputs.cube("forecast")
    return Outcome(inputs.converted(forecast))


COMMANDS: dict[str, Command | Group] = {
    "demo": DEMO,
    "plugins": Command("List the installed methods.", lambda parser: None, _list_plugins, prints=True, slow=False),
    "compile": COMPILE,
    "describe": DESCRIBE,
    "convert": Command("Change the form or the file format of a forecast.", _declare_convert, _convert, "forecast"),
    "plot": PLOT,
    "export": EXPORT,
    **DERIVING,
    "pipeline": PIPELINE,
    "backtest": BACKTEST,
    "monitor": MONITOR,
}
