"""Rinott's constant, for any number of designs, first stage and confidence."""

import math
from functools import lru_cache

import numpy as np
from scipy.optimize import brentq
from scipy.special import gammainccinv, gammaincinv, ndtr

from simselect_server.procedures.data.arrays import Floats

_POINTS = 320
# The chance that the quadrature leaves out at each end, as a share of one rival's risk.
_TAIL = 1e-8


@lru_cache(maxsize=256)
def rinott_constant(designs: int, initial: int, confidence: float) -> float:
    """The h of Rinott (1978), or 0 where a blind guess already reaches the confidence.

    It solves E_Y[(E_X Phi(h / sqrt(f (1/X + 1/Y))))^(designs - 1)] = confidence,
    with X and Y chi-square on f = initial - 1 degrees of freedom.
    """
    if designs < 2:
        return 0.0
    degrees = initial - 1
    risk = max(1 - confidence, np.finfo(float).epsneg)
    points, weights = _chi_square_grid(degrees, _TAIL * risk / designs)
    slopes = 1 / np.sqrt(degrees * (1 / points + 1 / points[:, None]))

    def excess_risk(h: float) -> float:
        # In terms of the chance of error, which keeps its digits when the confidence is near 1.
        one_rival = ndtr(-h * slopes) @ weights
        return float(-np.expm1((designs - 1) * np.log1p(-one_rival)) @ weights) - risk

    if excess_risk(0) <= 0:
        return 0.0
    low, high = 0.0, 4.0
    while excess_risk(high) > 0:
        low, high = high, 4 * high
    return float(brentq(excess_risk, low, high, rtol=1e-9))


def _chi_square_grid(degrees: int, tail: float) -> tuple[Floats, Floats]:
    """Points and weights of the trapezoid rule in log X, where the density is smooth."""
    shape = degrees / 2
    ends = [math.log(inverse(shape, tail) / shape) for inverse in (gammaincinv, gammainccinv)]
    logs = np.linspace(ends[0], ends[1], _POINTS)
    density = np.exp(shape * (logs - np.expm1(logs)))
    return degrees * np.exp(logs), density / density.sum()
