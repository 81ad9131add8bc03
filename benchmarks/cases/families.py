"""What a local fit costs with each family and loss, beside the normal one by CRPS."""

import ppframe
from harness import Measured, once, peak_megabytes
from ppframe import samples

#: The quantity that suits each family, and the most times the normal's cost that it may take.
FAMILIES = {
    "logistic": ("temperature", 10),
    "truncated-normal": ("wind", 10),
    "truncated-logistic": ("wind", 10),
    "censored-normal": ("rain", 10),
    "censored-logistic": ("rain", 10),
    "log-normal": ("wind", 10),
    "t": ("temperature", 200),
    "skew-logistic": ("temperature", 200),
    "gamma": ("wind", 200),
    "gev": ("wind", 200),
    "censored-gev": ("rain", 200),
    "censored-shifted-gamma": ("rain", 200),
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
    for name, (quantity, most) in FAMILIES.items():
        side, note = (100, "") if most == 10 else (50, "Run on 2,500 points; the time is scaled up")
        for loss in ("crps", "log"):
            case = f"Local {name} fit by {loss}, 100 × 100 × 12 × 30"
            ours = local_fit(case, quantity, side, distribution=name, loss=loss)
            yield ours.beside("normal", normal, 1 / most, note=note)


CASES = (families,)
