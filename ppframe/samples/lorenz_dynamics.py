"""The two-scale Lorenz-96 system and its imperfect model, with the constants of Allen et al. (2019, section 3)."""

import numpy as np

from ppframe.execution.kernels import kernel, summing_kernel

K, J, FORCING, H, B, C = 8, 32, 20.0, 1.0, 10.0, 10.0
#: The quartic that stands in for the small scales, from its constant up.
QUARTIC = (0.209, 1.45, -0.0127, -0.00728, 0.000312)
#: States are kept this often, in model time units. One unit is five days, so this is three hours.
TICK = 0.025
TRUE_STEPS, MODEL_STEPS = 25, 5
#: The regime diagnostic looks back one model time unit.
WINDOW = 40


@summing_kernel
def _true_tendency(state: np.ndarray, result: np.ndarray, wrapped: np.ndarray) -> None:
    """The state is X and then Y."""
    size = K * J
    for j in range(size):
        wrapped[j + 1] = state[K + j]
    wrapped[0], wrapped[size + 1], wrapped[size + 2] = state[K + size - 1], state[K], state[K + 1]
    for j in range(size):
        result[K + j] = -C * B * wrapped[j + 2] * (wrapped[j + 3] - wrapped[j]) - C * wrapped[j + 1]
    for k in range(K):
        total, drive = 0.0, H * C / B * state[k]
        for j in range(J):
            total += state[np.uintp(K + k * J + j)]
            result[np.uintp(K + k * J + j)] += drive
        result[k] = (
            -state[(k - 1) % K] * (state[(k - 2) % K] - state[(k + 1) % K]) - state[k] + FORCING - H * C / B * total
        )


@summing_kernel
def _model_tendency(state: np.ndarray, result: np.ndarray, members: int) -> None:
    """The state is X of every member, with the members side by side."""
    for k in range(K):
        own, before, second, after = k * members, (k - 1) % K * members, (k - 2) % K * members, (k + 1) % K * members
        for m in range(members):
            x = state[np.uintp(own + m)]
            small = QUARTIC[0] + x * (QUARTIC[1] + x * (QUARTIC[2] + x * (QUARTIC[3] + x * QUARTIC[4])))
            advection = state[np.uintp(before + m)] * (state[np.uintp(second + m)] - state[np.uintp(after + m)])
            result[np.uintp(own + m)] = FORCING - advection - x - small


@summing_kernel
def advance(state: np.ndarray, members: int, work: np.ndarray) -> None:
    """One tick, by the fourth-order Runge-Kutta scheme: of the true system if there are no members."""
    steps = MODEL_STEPS if members else TRUE_STEPS
    step, slope, trial, total, wrapped = TICK / steps, work[0], work[1], work[2], work[3]
    for _ in range(steps):
        for i in range(state.size):
            trial[i], total[i] = state[i], 0.0
        for weight, reach in ((1.0, 0.5), (2.0, 0.5), (2.0, 1.0), (1.0, 0.0)):
            if members:
                _model_tendency(trial, slope, members)
            else:
                _true_tendency(trial, slope, wrapped)
            for i in range(state.size):
                total[i] += weight * slope[i]
                trial[i] = state[i] + reach * step * slope[i]
        for i in range(state.size):
            state[i] += step / 6 * total[i]


@kernel
def true_path(state: np.ndarray, ticks: int) -> np.ndarray:
    """X at each tick, as (tick, k)."""
    path, work = np.empty((ticks, K)), np.empty((4, state.size))
    for tick in range(ticks):
        advance(state, 0, work)
        for k in range(K):
            path[tick, k] = state[k]
    return path


@kernel
def describe(path: np.ndarray, tick: int) -> tuple[float, float, float]:
    """X₁, the energy, and the regime: 0 (A) if opposite points varied together over the window, and otherwise 1 (B)."""
    covariance, energy = 0.0, 0.0
    for k in range(K // 2):
        first = second = product = 0.0
        for earlier in range(tick - WINDOW, tick + 1):
            first, second = first + path[earlier, k], second + path[earlier, k + K // 2]
            product += path[earlier, k] * path[earlier, k + K // 2]
        covariance += product - first * second / (WINDOW + 1)
        energy += (path[tick, k] ** 2 + path[tick, k + K // 2] ** 2) / K
    return path[tick, 0], energy, 1.0 * (covariance < 0)


@kernel
def describe_each(path: np.ndarray, ticks: np.ndarray) -> np.ndarray:
    result = np.empty((3, len(ticks)), np.float32)
    for i, tick in enumerate(ticks):
        result[0, i], result[1, i], result[2, i] = describe(path, tick)
    return result


@kernel
def forecasts(path: np.ndarray, starts: np.ndarray, perturbations: np.ndarray, leads: np.ndarray) -> np.ndarray:
    """What `describe` gives, as (3, run, lead, member). Before its start, a member has the truth for its past."""
    members = perturbations.shape[2]
    result, own = (
        np.empty((3, len(starts), len(leads), members), np.float32),
        np.empty((members, WINDOW + leads[-1] + 1, K)),
    )
    state, work = np.empty(K * members), np.empty((4, K * members))
    for run, start in enumerate(starts):
        for tick in range(own.shape[1]):
            if tick > WINDOW:
                advance(state, members, work)
            for k in range(K):
                for m in range(members):
                    if tick <= WINDOW:
                        state[k * members + m] = (
                            path[start - WINDOW + tick, k] + (tick == WINDOW) * perturbations[run, k, m]
                        )
                    own[m, tick, k] = state[k * members + m]
        for lead, ticks in enumerate(leads):
            for m in range(members):
                result[0, run, lead, m], result[1, run, lead, m], result[2, run, lead, m] = describe(
                    own[m], WINDOW + ticks
                )
    return result
