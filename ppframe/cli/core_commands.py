"""The commands that belong to no plugin."""

from ppframe.cli.backtest_command import BACKTEST
from ppframe.cli.command import Command, Group, Outcome, Parser, summary_of
from ppframe.cli.compile_command import COMPILE
from ppframe.cli.demo import DEMO
from ppframe.cli.derive_commands import DERIVING
from ppframe.cli.describe_command import DESCRIBE
from ppframe.cli.export_command import EXPORT
from ppframe.cli.inputs import Inputs
from ppframe.cli.pipeline_commands import PIPELINE
from ppframe.cli.plot_command import PLOT
from ppframe.cli.plugin_commands import KINDS
from ppframe.registry import installed


def _list_plugins(inputs: Inputs) -> Outcome:
    registry, lines = installed(), []
    width = max(map(len, registry.plugins), default=0) + 2
    for kind in KINDS:
        if plugins := [plugin for plugin in registry.plugins.values() if issubclass(plugin, kind)]:
            lines += [f"{kind.__name__}s", *(f"  {p.name:<{width}}{summary_of(p)}" for p in plugins)]
    problems = registry.problems + [
        f"the plugin {name!r} has no command, as ppframe has one of that name"
        for name in COMMANDS
        if name in registry.plugins
    ]
    return Outcome(text="\n".join(lines + ["Problems"] * bool(problems) + [f"  {problem}" for problem in problems]))


def _declare_convert(parser: Parser) -> None:
    parser.forecast()
    parser.to(required=True)


COMMANDS: dict[str, Command | Group] = {
    "demo": DEMO,
    "plugins": Command("List the installed methods.", lambda parser: None, _list_plugins, prints=True, slow=False),
    "compile": COMPILE,
    "describe": DESCRIBE,
    "convert": Command(
        "Change the form or the file format of a forecast.",
        _declare_convert,
        lambda inputs: Outcome(inputs.converted(inputs.cube("forecast"))),
        "forecast",
    ),
    "plot": PLOT,
    "export": EXPORT,
    **DERIVING,
    "pipeline": PIPELINE,
    "backtest": BACKTEST,
}
