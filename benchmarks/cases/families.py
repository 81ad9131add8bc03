"""What a local fit costs with each family and loss, beside the normal one by CRPS."""

import ppframe
from harness import Measured, once, peak_megabytes
from ppframe import samples

#: The quantity that suits each family, and the side of the grid that it is timed on.
FAMILIES = {
    "logistic": ("temperature", 100),
    "truncated-normal": ("wind", 100),
    "truncated-logistic": ("wind", 100),
    "censored-normal": ("rain", 100),
    "censored-logistic": ("rain", 100),
    "log-normal": ("wind", 100),
    "t": ("temperature", 50),
    "skew-logistic": ("temperature", 50),
    "gamma": ("wind", 50),
    "gev": ("wind", 50),
    "censored-gev": ("rain", 50),
    "censored-shifted-gamma": ("rain", 50),
}


def local_fit(case, quantity, side, **options):
    """The time is scaled up to 100 × 100 points."""
    forecast, truth = samples.ensemble(runs=30, points=(side, side), members=12, quantity=quantity)
    emos = ppframe.create("emos", pooling="local", **options)
    emos.fit(forecast[..., :3, :3], truth[..., :3, :3])  # it may compile kernels
    megabytes = peak_megabytes(lambda: emos.fit(forecast, truth))
    seconds = min(once(lambda: emos.fit(forecast, truth))[1] for _ in range(2 if side == 100 else 1))
    return Measured(case, None, seconds * (100 / side) ** 2, megabytes)


def families():
    normal = local_fit("normal", "temperature", 100).seconds
    for name, (quantity, side) in FAMILIES.items():
        note = "Run on 2,500 points; the time is scaled up" * (side < 100)
        for loss in ("crps", "log"):
            case = f"Local {name} fit by {loss}, 100 × 100 × 12 × 30"
            ours = local_fit(case, quantity, side, distribution=name, loss=loss)
            yield ours.beside("normal", normal, note=note)


CASES = (families,)
