"""Recent errors at a point and lead: the running state, and the features that are made from it."""

from collections.abc import Mapping

import numpy as np

#: The half-lives of the running mean errors, in runs.
_ERROR_HALF_LIVES = (1, 4, 16, 60)
#: A half-life so short that only the latest value counts.
_LATEST_ONLY = 1e-9
#: The running means of the state, each with its half-life in runs. Stored models depend on this order.
_HALF_LIVES = {
    **{f"mean error of {half_life}": half_life for half_life in _ERROR_HALF_LIVES},
    "size of errors": 16,
    "last truth": _LATEST_ONLY,
    "last error": _LATEST_ONLY,
    "usual forecast": 8,
}
#: The name of each row of the state. The last counts the cases that it has seen.
STATE_ROWS = (*_HALF_LIVES, "count")
#: The mean error that single errors are measured from.
_BIAS = "mean error of 16"

#: For each running mean: the weight of a new case, once there have been many.
_LEAST_WEIGHTS = 1 - 0.5 ** (1 / np.array(list(_HALF_LIVES.values())))[:, None]
#: The mean errors start from one imagined case without error, which shrinks them while there are few cases.
_IMAGINED_CASES = np.array([name.startswith("mean error") for name in _HALF_LIVES], np.int8)[:, None]


def advance(state: np.ndarray, forecast_mean: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """The state after one more case. While there are few cases, all have the same weight."""
    state = np.nan_to_num(state)
    error = truth - forecast_mean
    bias = state[STATE_ROWS.index(_BIAS)]
    observed = {f"mean error of {half_life}": error for half_life in _ERROR_HALF_LIVES}
    observed["size of errors"] = np.abs(error - bias)
    observed["last truth"] = truth
    observed["last error"] = error
    observed["usual forecast"] = forecast_mean
    new_values = np.stack([observed[name] for name in _HALF_LIVES])

    count = state[-1] + 1
    weights = np.maximum(_LEAST_WEIGHTS, 1 / (count + _IMAGINED_CASES))
    state[:-1] += weights * (new_values - state[:-1])
    state[-1] = count
    return state


def features(state: Mapping[str, np.ndarray], age_in_days: np.ndarray, mean: np.ndarray) -> dict[str, np.ndarray]:
    """The features of a state, given by the names of its rows, for a forecast with this ensemble mean.

    As the state ages, each mean error fades by its half-life into the longest, and the rest fade to 0.
    """
    days_missed = np.nan_to_num(np.maximum(age_in_days - 1, 0), nan=1e4)
    count = np.nan_to_num(state["count"])
    known = {name: np.where(count > 0, state[name], np.nan) for name in _HALF_LIVES}

    def faded(values: np.ndarray, half_life: float) -> np.ndarray:
        return np.nan_to_num(values) * 0.5 ** (days_missed / half_life)

    *shorter, longest = _ERROR_HALF_LIVES
    lasting_error = faded(known[f"mean error of {longest}"], 4 * longest)
    result = {}
    for half_life in shorter:
        name = f"mean error of {half_life}"
        result[name] = lasting_error + faded(known[name] - lasting_error, half_life)
    result[f"mean error of {longest}"] = lasting_error
    result["size of errors"] = np.where(count >= 3, known["size of errors"], np.nan)
    result["last error"] = faded(known["last error"] - known[_BIAS], 0.5)
    result["last truth"] = faded(known["last truth"] - mean - lasting_error, 1)
    result["departure from recent forecasts"] = faded(mean - known["usual forecast"], 8)
    result["age of errors"] = 1 - 0.5 ** (days_missed / 4)
    result["lack of errors"] = 1 / (1 + count)
    return result
