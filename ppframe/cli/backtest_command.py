"""`ppframe backtest`."""

import json

from ppframe.backtest import backtest, notice_for
from ppframe.cli.command import Command, Inputs, Outcome, Parser
from ppframe.cli.pipeline_commands import chain_of, declare_chain
from ppframe.errors import InputError
from ppframe.interfaces import Scorer
from ppframe.registry import create


def _declare_backtest(parser: Parser) -> None:
    declare_chain(parser)
    parser.truth()
    parser.add_argument("--test-from", required=True, metavar="DATE", help="The first run to forecast and score.")
    parser.add_argument("--notice", metavar="2h", help="Adjusters see the truth up to this long before each time.")
    parser.add_argument("--score", metavar="NAME", help="The scorer to use in place of the default.")
    parser.to()
    parser.json()


def _backtest(inputs: Inputs) -> Outcome:
    arguments, chain = inputs.arguments, chain_of(inputs)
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


BACKTEST = Command(
    "Forecast past runs as they could have been issued, and score each step.",
    _declare_backtest,
    _backtest,
    "forecast",
    prints=True,
)
