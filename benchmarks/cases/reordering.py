"""The reorderers that take their template from the past, on normal forecasts."""

import time

import numpy as np
from scipy import special

import ppframe
from harness import measured, require_close, timed, truth_of_cases
from ppframe import samples

MEMBERS, SIZE = 20, "200 × 200 × 8 leads × 20"


def past_and_forecast():
    """Thirty past runs, the truth, and the calibrated forecast of the next run."""
    forecast, truth = samples.ensemble(runs=31, leads=range(3, 25, 3), points=(200, 200), members=3)
    emos = ppframe.create("emos", pooling="global")
    return forecast[:-1], truth, emos.apply(forecast[-1], emos.fit(forecast[:3], truth))


def following(template, normal):
    """Quantiles in the order of the template. Both it and the normal's parameters are on the second axis."""
    quantiles = (
        normal[:, :1]
        + normal[:, 1:] * np.float32(special.ndtri(np.arange(1, MEMBERS + 1) / (MEMBERS + 1)))[:, None, None]
    )
    result = np.empty(template.shape, np.float32)
    np.put_along_axis(result, np.argsort(template, axis=1), quantiles, axis=1)
    return result


def require_same_values(ours, theirs):
    require_close(np.sort(ours, axis=1), np.sort(theirs, axis=1), "the quantiles", rtol=1e-6)


def schaake():
    history, truth, forecast = past_and_forecast()
    method, days = ppframe.create("schaake", members=MEMBERS), history[: -MEMBERS - 1 : -1]
    ours = measured(f"Schaake shuffle, {SIZE}", lambda: method.reorder(forecast, truth=truth).data)
    theirs, seconds = timed(lambda: following(truth_of_cases(days, truth).swapaxes(0, 1), forecast.data), 2)
    require_same_values(ours.result, theirs)
    # Ties in the past may be broken either way.
    untied = (np.diff(np.sort(truth_of_cases(days, truth), axis=0), axis=0) > 0).all(axis=0)
    require_close(*(each.swapaxes(0, 1)[:, untied] for each in (ours.result, theirs)), "the order", rtol=1e-6)
    yield ours.beside("NumPy", seconds, plain_of=[method.name])


def correlation_of_leads(members):
    standard = (members - members.mean(axis=1, keepdims=True, dtype=float)) / members.std(
        axis=1, keepdims=True, dtype=float
    )
    return np.corrcoef(standard.reshape(len(members), -1))


def gaussian_copula():
    """The two sides draw different numbers, so it is their quantiles and their correlations that must agree."""
    history, truth, forecast = past_and_forecast()
    method = ppframe.create("gaussian-copula", members=MEMBERS)

    def plain():
        errors = truth_of_cases(history, truth) - history.data.mean(axis=2)
        weights = np.random.default_rng(0).standard_normal((MEMBERS, len(errors)), np.float32)
        return following(np.tensordot(weights, errors - errors.mean(axis=0), 1).swapaxes(0, 1), forecast.data)

    ours = measured(f"Gaussian copula, {SIZE}", lambda: method.reorder(forecast, truth=truth, history=history).data)
    theirs, seconds = timed(plain, 2)
    require_same_values(ours.result, theirs)
    require_close(*map(correlation_of_leads, (ours.result, theirs)), "the correlations", rtol=0, atol=0.02)
    yield ours.beside("NumPy", seconds, plain_of=[method.name])


def processor_seconds(function):
    """The least of five, summed over the threads."""
    times = []
    for _ in range(5):
        start = time.process_time()
        function()
        times.append(time.process_time() - start)
    return min(times)


def scenarios():
    """Each reorderer follows the same EMOS. Both options are set, so that `scenarios` takes its longest way."""
    forecast, truth = samples.ensemble(runs=31, leads=range(3, 25, 3), points=(200, 200), members=MEMBERS)
    emos = ppframe.create("emos", pooling="global")
    method = ppframe.create("scenarios", raw_share=0.4, coherence=0.15)
    chain, with_ecc = (ppframe.Pipeline([emos, each]) for each in (method, ppframe.create("ecc")))
    models, today = chain.fit(forecast[:-1], truth), forecast[-1]

    def by_scenarios():
        return chain.apply(today, models).data

    def by_ecc():
        return with_ecc.apply(today, models[0]).data

    ours = measured(f"Apply EMOS, then scenarios, {SIZE}", by_scenarios)
    theirs, seconds = timed(by_ecc)
    require_same_values(ours.result, theirs)
    ratio = processor_seconds(by_scenarios) / processor_seconds(by_ecc)
    yield ours.beside("EMOS, then ECC", seconds, plain_of=[method.name], note=f"{ratio:.1f} times its processor time")


CASES = (schaake, gaussian_copula, scenarios)
