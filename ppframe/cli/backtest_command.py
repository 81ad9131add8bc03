"""`ppframe backtest`."""

import json
from pathlib import Path

from ppframe.backtesting import RAW, Backtest, backtest, check_plan, notice_for, refit_interval
from ppframe.cli.command import Command, Outcome, Parser
from ppframe.cli.inputs import Inputs
from ppframe.cli.verification_flags import check_destinations, declare_verification, verify_settings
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
    parser.predictand()
    parser.extras()
    parser.predictors()
    parser.add_argument("--test-from", metavar="DATE", help="The first run to forecast and score.")
    parser.add_argument("--refit", metavar="7d", help="Fit again this often, as a suite would.")
    parser.upgraded()
    parser.add_argument(
        "--leave-out", choices=["year", "sites"], help="Forecast each year, or each site, by fits to the others."
    )
    parser.add_argument("--notice", metavar="2h", help="Adjusters see the truth up to this long before each time.")
    parser.add_argument("--scorer", metavar="NAME", help="The scorer to use in place of the default.")
    parser.to()
    declare_verification(parser)


def _backtest(inputs: Inputs) -> Outcome:
    from ppframe.verification.comparison import as_scorer

    arguments = inputs.arguments
    chains = _read_chains(arguments.chains, arguments.to)
    check_plan(chains, arguments.test_from, arguments.leave_out)
    refit_interval(arguments.refit, arguments.leave_out)
    notice_for(chains, arguments.notice)  # refuses a bad notice before any file is read
    scorer = arguments.scorer and as_scorer(arguments.scorer)
    check_destinations(inputs)
    forecast = inputs.cube("forecast")
    truth = inputs.cube("truth")
    result = backtest(
        chains,
        forecast,
        truth,
        test_from=arguments.test_from,
        leave_out=arguments.leave_out,
        refit=arguments.refit,
        upgraded=arguments.upgraded,
        predictand=arguments.predictand,
        notice=arguments.notice,
        scorer=scorer,
        extras=inputs.extras(),
        **inputs.predictors(),
        **verify_settings(inputs, {}),
    )
    issued = inputs.converted(result.forecast)
    if arguments.report:
        result.report(arguments.report)
    if arguments.summary:
        result.verification.save(arguments.summary)
    return Outcome(issued, _as_json(result) if arguments.json else str(result), truth)


def _read_chains(paths: list[str], to: str | None) -> dict[str, Pipeline]:
    """The chains, named after their files; by the whole path if that is needed to tell them apart."""
    if not paths:
        name = installed().hook.ppframe_default_calibrator()
        if not name:
            raise InputError("no default calibrator is installed; give a chain file")
        return {name: Pipeline([create(name)])}
    if len(set(paths)) < len(paths):
        raise InputError(f"{max(paths, key=paths.count)} is given twice")
    stems = [Path(path).stem for path in paths]
    stems_suffice = RAW not in stems and len(set(stems)) == len(stems)
    names = stems if stems_suffice else paths
    chains = {name: Pipeline.from_file(path) for name, path in zip(names, paths, strict=True)}
    for chain in chains.values():
        chain.check(to=to)
    return chains


def _as_json(result: Backtest) -> str:
    from ppframe.verification.exports import record_of

    kind = "chain" if len(result.chains) > 1 else "step"
    verification = result.verification
    records = []
    for stage in result.stages:
        scores = record_of(verification, stage.name)
        records.append({kind: stage.name, **scores, "lost": stage.lost})
    document: dict[str, object] = {f"{kind}s": records}
    if verification.reference and verification.reference not in result.forecasts:
        document["reference"] = record_of(verification, verification.reference)
    if result.leave_out:
        document["leave_out"] = result.leave_out
    return json.dumps(document)


BACKTEST = Command(
    "Forecast past runs as they could have been issued, and score each step or rank several chains.",
    _declare_backtest,
    _backtest,
    "forecast",
    prints=True,
)
