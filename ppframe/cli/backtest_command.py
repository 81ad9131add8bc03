"""`ppframe backtest`."""

import json
from pathlib import Path

from ppframe.backtesting import RAW, Backtest, backtest, check_plan, notice_for
from ppframe.cli.command import Command, Outcome, Parser
from ppframe.cli.inputs import Inputs
from ppframe.cli.verification_flags import check_destinations, declare_verification, settings_of
from ppframe.errors import InputError
from ppframe.pipeline import Pipeline
from ppframe.registry import create, installed


def _declare_backtest(parser: Parser) -> None:
    parser.add_argument(
        "chains",
        nargs="*",
        metavar="CHAIN.toml",
        help="A chain to follow step by step, or several to rank; auto if none.",
    )
    parser.forecast()
    parser.truth()
    parser.extras()
    parser.predictors()
    parser.add_argument("--test-from", metavar="DATE", help="The first run to forecast and score.")
    parser.add_argument("--leave-out", choices=["year"], help="Forecast each year by fits to all the others.")
    parser.add_argument("--notice", metavar="2h", help="Adjusters see the truth up to this long before each time.")
    parser.add_argument("--scorer", metavar="NAME", help="The scorer to use in place of the default.")
    parser.to()
    declare_verification(parser)


def _backtest(inputs: Inputs) -> Outcome:
    from ppframe.verification.comparison import as_scorer

    arguments = inputs.arguments
    chains = _chains(arguments.chains, arguments.to)
    check_plan(chains, arguments.test_from, arguments.leave_out)
    notice_for(chains, arguments.notice)
    scorer = arguments.scorer and as_scorer(arguments.scorer)
    check_destinations(inputs)
    forecast, truth, extras = inputs.cube("forecast"), inputs.cube("truth"), inputs.extras()
    trial = {name: getattr(arguments, name) for name in ("test_from", "leave_out", "notice")} | inputs.predictors()
    result = backtest(chains, forecast, truth, scorer=scorer, extras=extras, **trial, **settings_of(inputs, {}))
    issued = inputs.converted(result.forecast)
    if arguments.report:
        result.report(arguments.report)
    if arguments.summary:
        result.verification.save(arguments.summary)
    return Outcome(issued, _as_json(result) if arguments.json else str(result), truth)


def _chains(paths: list[str], to: str | None) -> dict[str, Pipeline]:
    """Named after their files; by the whole path if that is needed to tell them apart."""
    if not paths:
        if not (name := installed().hook.ppframe_default_calibrator()):
            raise InputError("no default calibrator is installed; give a chain file")
        return {name: Pipeline([create(name)])}
    if len(set(paths)) < len(paths):
        raise InputError(f"{max(paths, key=paths.count)} is given twice")
    stems = [Path(path).stem for path in paths]
    names = stems if len({RAW, *stems}) > len(stems) else paths
    chains = {name: Pipeline.from_file(path) for name, path in zip(names, paths, strict=True)}
    for chain in chains.values():
        chain.check(to=to)
    return chains


def _as_json(result: Backtest) -> str:
    from ppframe.verification.exports import record_of

    kind, verification = "chain" if len(result.chains) > 1 else "step", result.verification
    records = [{kind: s.name, **record_of(verification, s.name), "lost": s.lost} for s in result.stages]
    outside = verification.reference if verification.reference not in result.forecasts else None
    beside = {"reference": outside and record_of(verification, outside), "leave_out": result.leave_out}
    return json.dumps({f"{kind}s": records} | {name: value for name, value in beside.items() if value})


BACKTEST = Command(
    "Forecast past runs as they could have been issued, and score each step or rank several chains.",
    _declare_backtest,
    _backtest,
    "forecast",
    prints=True,
)
