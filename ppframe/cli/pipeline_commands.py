"""`ppframe pipeline fit`, `apply` and `update`."""

from ppframe.cli.command import Command, Group, Outcome, Parser
from ppframe.cli.inputs import Inputs
from ppframe.pipeline import Pipeline


def _declare_chain(parser: Parser) -> None:
    parser.add_argument("chain", metavar="CHAIN.toml", help="The chain: a [[step]] table for each step.")
    parser.forecast()
    parser.extras()
    parser.predictors()
    parser.on_missing()


def _read_chain(inputs: Inputs) -> Pipeline:
    chain = Pipeline.from_file(inputs.arguments.chain)
    chain.check(to=getattr(inputs.arguments, "to", None))
    return chain


def _declare_fit(parser: Parser) -> None:
    _declare_chain(parser)
    parser.truth()
    parser.predictand()
    parser.target()
    parser.add_argument(
        "--notice", metavar="2h", help="For a step that trains on adjusted forecasts: as in a backtest."
    )
    parser.now(required=False)
    parser.upgraded()


def _fit(inputs: Inputs) -> Outcome:
    return Outcome(inputs.fit(_read_chain(inputs)))


def _declare_apply(parser: Parser) -> None:
    _declare_chain(parser)
    parser.model(required=False)
    parser.expected_predictand()
    parser.truth(required=False)
    parser.now(required=False)
    parser.to()


def _apply(inputs: Inputs) -> Outcome:
    chain = _read_chain(inputs)
    forecast = inputs.cube("forecast")
    model = inputs.model()
    truth = inputs.cube("truth", may_be_late=True)
    return Outcome(chain.apply(forecast, model, truth=truth, **inputs.settings()))


def _declare_update(parser: Parser) -> None:
    parser.add_argument("chain", metavar="CHAIN.toml", help="The chain: a [[step]] table for each step.")
    parser.update_inputs()


def _update(inputs: Inputs) -> Outcome:
    return Outcome(inputs.update(_read_chain(inputs)))


PIPELINE = Group(
    "Fit, apply or update a chain of methods.",
    {
        "fit": Command("Learn the models of every step, into one file.", _declare_fit, _fit, "model"),
        "apply": Command("Take a forecast through every step.", _declare_apply, _apply, "forecast"),
        "update": Command("Bring the running state of every step up to date.", _declare_update, _update, "model"),
    },
)
