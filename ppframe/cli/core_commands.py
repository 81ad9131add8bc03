"""The commands that belong to no plugin."""

import json

from ppframe.backtest import backtest, notice_for
from ppframe.cli.command import Command, Group, Inputs, Outcome, Parser
from ppframe.cli.demo import DEMO
from ppframe.cli.plugin_commands import KINDS, summary_of
from ppframe.errors import InputError
from ppframe.interfaces import Scorer
from ppframe.pipeline import Pipeline
from ppframe.registry import create, installed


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


def _declare_chain(parser: Parser) -> None:
    parser.add_argument("chain", metavar="CHAIN.toml", help="The chain: a [[step]] table for each step.")
    parser.forecast()
    parser.extras()


def _chain(inputs: Inputs) -> Pipeline:
    chain = Pipeline.from_file(inputs.arguments.chain)
    chain.check(to=getattr(inputs.arguments, "to", None))
    return chain


def _declare_fit(parser: Parser) -> None:
    _declare_chain(parser)
    parser.truth()


def _fit(inputs: Inputs) -> Outcome:
    return Outcome(_chain(inputs).fit(inputs.cube("forecast"), inputs.cube("truth"), extras=inputs.extras()))


def _declare_apply(parser: Parser) -> None:
    _declare_chain(parser)
    parser.model(required=False)
    parser.truth(required=False)
    parser.now(required=False)
    parser.to()


def _apply(inputs: Inputs) -> Outcome:
    chain, now = _chain(inputs), inputs.arguments.now
    forecast, model, truth = inputs.cube("forecast"), inputs.model(), inputs.cube("truth")
    return Outcome(inputs.converted(chain.apply(forecast, model, truth=truth, now=now, extras=inputs.extras())))


def _declare_backtest(parser: Parser) -> None:
    _declare_fit(parser)
    parser.add_argument("--test-from", required=True, metavar="DATE", help="The first run to forecast and score.")
    parser.add_argument("--notice", metavar="2h", help="Adjusters see the truth up to this long before each time.")
    parser.add_argument("--score", metavar="NAME", help="The scorer to use in place of the default.")
    parser.to()
    parser.json()


def _backtest(inputs: Inputs) -> Outcome:
    arguments, chain = inputs.arguments, _chain(inputs)
    notice_for(chain, arguments.notice)
    scorer = arguments.score and create(arguments.score)
    if scorer and not isinstance(scorer, Scorer):
        raise InputError(f"{arguments.score} is not a scorer")
    forecast, truth, extras = inputs.cube("forecast"), inputs.cube("truth"), inputs.extras()
    result = backtest(
        chain, forecast, truth, test_from=arguments.test_from, notice=arguments.notice, scorer=scorer, extras=extras
    )
    stages = [{"step": s.name, result.scorer: s.score, "cases": s.cases, "lost": s.lost} for s in result.stages]
    text = json.dumps({"steps": stages}) if arguments.json else str(result)
    return Outcome(inputs.converted(result.forecast), text, truth)


COMMANDS: dict[str, Command | Group] = {
    "demo": DEMO,
    "plugins": Command("List the installed methods.", lambda parser: None, _list_plugins, prints=True, slow=False),
    "convert": Command(
        "Change the form or the file format of a forecast.",
        _declare_convert,
        lambda inputs: Outcome(inputs.converted(inputs.cube("forecast"))),
        "forecast",
    ),
    "pipeline": Group(
        "Fit or apply a chain of methods.",
        {
            "fit": Command("Learn the models of every step, into one file.", _declare_fit, _fit, "model"),
            "apply": Command("Take a forecast through every step.", _declare_apply, _apply, "forecast"),
        },
    ),
    "backtest": Command(
        "Forecast past runs as they could have been issued, and score each step.",
        _declare_backtest,
        _backtest,
        "forecast",
        prints=True,
    ),
}
