"""Student's t statistics on the normal scale, so that calls on few and on many runs compare."""

import numpy as np

from simselect_server.procedures.data.arrays import Floats


def z_squared_of(t: Floats, degrees: Floats) -> Floats:
    """Return twice the log likelihood ratio of a t statistic, which is t^2 for many runs."""
    z_squared: Floats = degrees * np.log1p(t * t / degrees)
    return z_squared


def z_of(t: Floats, degrees: Floats) -> Floats:
    """Return the z-score with the same tail as |t|, by Wallace's (1959) approximation."""
    z: Floats = np.sqrt(z_squared_of(t, degrees)) * (8 * degrees + 1) / (8 * degrees + 3)
    return z
