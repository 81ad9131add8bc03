import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from ppframe.numerics.newton import bounded_step


@given(st.integers(0, 10**6), st.integers(1, 7))
def test_steps_reach_the_minimum_of_a_quadratic_within_bounds(seed, size):
    random = np.random.default_rng(seed)
    design, target = random.normal(size=(size + 3, size)), 2 * random.normal(size=size + 3)
    bounds, position, step = np.array([[0.0] * size, [1.0] * size]), np.full(size, 0.5), np.empty(size)
    for _ in range(3 * size):
        gradient = design.T @ (design @ position - target)
        bounded_step(gradient, design.T @ design, position, bounds, step, np.empty((size + 2, size)))
        position = np.clip(position + step, *bounds)
    np.testing.assert_allclose(position, optimize.lsq_linear(design, target, (0, 1), method="bvls").x, atol=1e-8)


def test_a_step_leads_downhill_where_the_loss_is_concave():
    step, bounds = np.empty(2), np.array([[-np.inf] * 2, [np.inf] * 2])
    assert bounded_step(np.array([1.0, -1.0]), -np.eye(2), np.zeros(2), bounds, step, np.empty((4, 2))) > 0
    assert step[0] < 0 < step[1]
