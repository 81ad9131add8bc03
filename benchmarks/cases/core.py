"""EMOS, ECC and CRPS, on cubes in memory and through the public interface."""

import numpy as np
from scipy import optimize, special

import improver_peer
import ppframe
from harness import measured, normal_crps, once, require, require_close, scaled_up, timed
from ppframe import samples

#: SciPy is timed on this many points, and its time scaled up to the grid.
SAMPLED = 200


def bfgs(members, truth, *, analytic):
    """The least mean CRPS of normal EMOS, on centred data; members is (case, member)."""
    mean, variance = members.mean(axis=1, dtype=float), members.var(axis=1, ddof=1, dtype=float)
    x, y = mean - mean.mean(), truth - truth.mean(dtype=float)

    def loss(p):
        return normal_crps(p[0] + p[1] * x, np.sqrt(p[2] ** 2 + p[3] ** 2 * variance), y).mean()

    def loss_and_gradient(p):
        scale = np.sqrt(p[2] ** 2 + p[3] ** 2 * variance)
        z = (y - p[0] - p[1] * x) / scale
        signed, by_scale = special.erf(z / np.sqrt(2)), np.sqrt(2 / np.pi) * np.exp(-z * z / 2) - 1 / np.sqrt(np.pi)
        per_scale = by_scale / scale
        gradient = [-signed.sum(), -signed @ x, p[2] * per_scale.sum(), p[3] * per_scale @ variance]
        return (scale * (z * signed + by_scale)).mean(), np.array(gradient) / len(y)

    return optimize.minimize(loss_and_gradient if analytic else loss, [0, 1, 1, 1], jac=analytic, method="BFGS").fun


def training_crps(emos, model, forecast, truth):
    return ppframe.create("crps").score(emos.apply(forecast, model), truth).data.mean(axis=0, dtype=float).ravel()


def require_as_good(ours, coefficients, forecast, truth, *, everywhere):
    """IMPROVER's search stops at a tolerance, so its CRPS may be a little higher than ours, but not lower."""
    theirs = training_crps(ppframe.create("emos"), improver_peer.as_model(coefficients), forecast, truth)
    excess = theirs.mean() / ours.mean() - 1
    require(-1e-6 < excess < 0.02, f"IMPROVER's training CRPS is {excess:+.2%} from ours")
    require(not everywhere or (ours <= theirs + 1e-4).all(), "IMPROVER found a lower CRPS at some point")
    return f"Its training CRPS is {100 * max(excess, 0):.2g}% higher"


def local_fit():
    forecast, truth = samples.ensemble(runs=30, points=(200, 200), members=12)
    emos = ppframe.create("emos", pooling="local")
    ours = measured("Local EMOS fit, 200 × 200 × 12 × 30", lambda: emos.fit(forecast, truth))
    members, observed = forecast.data.reshape(30, 12, -1), truth.data.reshape(30, -1)
    points = np.arange(0, 40_000, 40_000 // SAMPLED)
    crps, note = training_crps(emos, ours.result, forecast, truth), f"Timed on {SAMPLED} points and scaled up"
    for analytic, name in ((False, "SciPy BFGS loop"), (True, "the same, analytic gradient")):
        least, loop = timed(lambda a=analytic: [bfgs(members[..., p], observed[:, p], analytic=a) for p in points], 1)
        require((crps[points] <= np.array(least) + 1e-4).all(), "SciPy found a lower CRPS")
        yield ours.beside(name, loop * 40_000 / SAMPLED, plain_of=["emos"], note=note)

    if improver_peer.available():

        def corner(points):
            return forecast[..., : points // 4, :4], truth[..., : points // 4, :4]

        def fitting(points):
            return improver_peer.fitting_emos(*corner(points), point_by_point=True)

        coefficients, seconds = scaled_up(fitting, 8, 64, 40_000)
        there = crps.reshape(200, 200)[:16, :4].ravel()
        gap = require_as_good(there, coefficients, *corner(64), everywhere=True)
        yield ours.beside("IMPROVER", seconds, note=f"Timed on 64 points and scaled up, less its set-up. {gap}")


def global_fit():
    forecast, truth = samples.ensemble(runs=30, points=(200, 200), members=12)
    emos = ppframe.create("emos", pooling="global")
    ours = measured("Global EMOS fit, 200 × 200 × 12 × 30", lambda: emos.fit(forecast, truth))
    members = np.moveaxis(forecast.data, 1, -1).reshape(-1, 12)
    least, plain = timed(lambda: bfgs(members, truth.data.ravel(), analytic=True), 1)
    crps = training_crps(emos, ours.result, forecast, truth)
    require(abs(crps.mean() - least) < 1e-6, "the least CRPS differs")
    yield ours.beside("SciPy BFGS, analytic gradient", plain, plain_of=["emos"])

    if improver_peer.available():
        # Its number of steps depends on the data, so a sample would not do.
        coefficients, seconds = once(improver_peer.fitting_emos(forecast, truth, point_by_point=False))
        gap = require_as_good(crps, coefficients, forecast, truth, everywhere=False)
        yield ours.beside("IMPROVER", seconds, note=gap)


def plain_emos_and_ecc(raw, a, b, c, d):
    """It leaves ties in the members' own order, which is cheaper than breaking them at random."""
    quantiles = np.float32(special.ndtri(np.arange(1, len(raw) + 1) / (len(raw) + 1)))
    ranks = raw.argsort(axis=0).argsort(axis=0)
    return a + b * raw.mean(axis=0) + np.sqrt(c + d * raw.var(axis=0, ddof=1)) * quantiles[ranks]


def require_same_members(ours, theirs, raw):
    """The two sides break the raw members' ties differently, so there only the set of values can agree."""
    untied = (np.diff(np.sort(raw, axis=0), axis=0) > 0).all(axis=0)
    require_close(ours[:, untied], theirs[:, untied], "the members", rtol=0, atol=1e-3)
    require_close(*(np.sort(each[:, ~untied], axis=0) for each in (ours, theirs)), "tied members", rtol=0, atol=1e-3)


def apply_and_reorder():
    emos, ecc = ppframe.create("emos", pooling="global"), ppframe.create("ecc")
    model = emos.fit(*samples.ensemble(members=12))
    forecast, _ = samples.ensemble(runs=1, points=(970, 1042), members=12)
    raw, coefficients = forecast.data, [model.coefficients[name].item() for name in "abcd"]
    case = "Apply EMOS, then ECC, 970 × 1042 × 12"
    ours = measured(case, lambda: ecc.reorder(emos.apply(forecast, model), forecast).data)
    theirs, seconds = timed(lambda: plain_emos_and_ecc(raw, *coefficients))
    require_same_members(ours.result, theirs, raw)
    _, copying = timed(raw.copy, 10)
    note = f"ppframe takes {ours.seconds / copying:.3g} times as long as one copy of the data ({copying:.2g} s)"
    yield ours.beside("NumPy", seconds, plain_of=["emos", "ecc"], note=note)

    if improver_peer.available():
        with improver_peer.timing_choose() as loop:
            theirs, seconds = scaled_up(lambda rows: improver_peer.applying_emos(forecast[:, :rows], model), 4, 97, 970)
        require_same_members(ours.result[:, :97], theirs.data, raw[:, :97])
        share = (loop[-1] + (loop[-1] - loop[-2]) / (97 - 4) * (970 - 97)) / seconds
        note = (
            f"Timed on a tenth of the grid and scaled up, less its set-up. {share:.0%} of its time is one Python loop, "
            f"`choose` in its ECC; without that the ratio is {(1 - share) * seconds / ours.seconds:.0f}×"
        )
        yield ours.beside("IMPROVER", seconds, note=note)


CASES = (local_fit, global_fit, apply_and_reorder)
