"""The exact solution of Riemann's problem for a gas at rest with gamma = 5/3, as in Toro's book, chapter 4."""

import numpy as np
from scipy.optimize import brentq

GAMMA = 5 / 3
MU = (GAMMA - 1) / (GAMMA + 1)


def riemann(speeds, left, right):
    """Density, flow and temperature at x / t. Each side is (density, pressure), and the left has more pressure."""
    (n_left, p_left), (n_right, p_right), sound = left, right, np.sqrt(GAMMA * left[1] / left[0])

    def behind_fan(p):
        return 2 * sound / (GAMMA - 1) * (1 - (p / p_left) ** ((GAMMA - 1) / (2 * GAMMA)))

    def behind_shock(p):
        return (p - p_right) * np.sqrt((1 - MU) / (n_right * (p + MU * p_right)))

    p = brentq(lambda p: behind_fan(p) - behind_shock(p), p_right, p_left)
    flow, shocked = behind_fan(p), n_right * (p + MU * p_right) / (p_right + MU * p)
    u = np.clip((sound + speeds) * 2 / (GAMMA + 1), 0, flow)
    cooled = (1 - (GAMMA - 1) / 2 * u / sound) ** 2
    fan = np.array([n_left * cooled ** (1 / (GAMMA - 1)), u, p_left / n_left * cooled])
    beyond = np.where(
        speeds < flow * shocked / (shocked - n_right),
        np.array([shocked, flow, p / shocked])[:, None],
        np.array([n_right, 0, p_right / n_right])[:, None],
    )
    return np.where(speeds < flow, fan, beyond)


def shock_tube(case, time):
    """On the cells of a periodic line. The jumps lie on the faces before cell 0 and before the middle cell."""
    start, space = case.initial, case.space
    density = 2 * start.mass / (1 + start.step.density)
    left = density, density * start.temperature
    right = left[0] * start.step.density, left[1] * start.step.density * start.step.temperature
    from_middle = (space.positions + space.spacing / 2 - space.length / 4) % space.length
    mirrored = from_middle > space.length / 2
    distance = np.where(mirrored, space.length - from_middle, from_middle) - space.length / 4
    exact = riemann(distance / time, left, right)
    exact[1, mirrored] *= -1
    return exact
