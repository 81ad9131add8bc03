"""Print how often two equally good forecasts, whose errors persist from run to run, are told apart at the 5% level."""

import numpy as np
from scipy import signal

from ppframe import samples
from ppframe.verification import verify

TRIALS = 2000


def main():
    print("| Runs | Correlation | Diebold-Mariano | Permutation | Interval |\n| --- | --- | --- | --- | --- |")
    random = np.random.default_rng(0)
    for runs, rho in ((20, 0), (40, 0.5), (150, 0.5), (100, 0.8), (200, 0.8), (500, 0.8)):
        # Each site is a trial. The offset makes the absolute errors as persistent as the errors.
        like, truth = samples.ensemble(runs=runs, points=TRIALS, members=1)
        errors = 3 + signal.lfilter([(1 - rho**2) ** 0.5], [1, -rho], random.normal(size=(2, TRIALS, runs + 50)))
        first, second = (like.copy((truth.data + each[:, 50:].T).reshape(like.shape)) for each in errors)
        found = verify("mae", first, truth, reference=second, by="site", intervals=True).by_group["forecast"]
        outside = (found["skill_low"] > 0) | (found["skill_high"] < 0)
        rates = (found["p_diebold_mariano"] < 0.05, found["p_permutation"] < 0.05, outside)
        print(f"| {runs} | {rho} | {' | '.join(f'{rate.mean():.1%}' for rate in rates)} |", flush=True)


if __name__ == "__main__":
    main()
