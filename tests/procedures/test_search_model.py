"""The mathematics of a search's noise and surface."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime

from simselect_server.procedures.data.evidence import Evidence
from simselect_server.procedures.data.space import Space
from simselect_server.procedures.search.kernels import Metric
from simselect_server.procedures.search.noise import Noise
from simselect_server.procedures.search.surface import Surface

SQUARE = Space.of_grid({"a": range(40), "b": range(40)})


@pytest.fixture
def staircase():
    runs, generator = np.array([9, 9, 5, 3, 2, 1]), np.random.default_rng(0)
    evidence = Evidence(runs.size)
    slots, replications = np.nonzero(np.arange(9) < runs[:, None])
    values = generator.standard_normal(9)[replications] + generator.standard_normal(slots.size)
    evidence.record(slots, replications + 1, values + slots**2)
    points, metric = generator.integers(40, size=(runs.size, 2)), Metric(SQUARE.axes)
    noise = Noise(evidence, np.arange(runs.size), points, metric, common_seeds=True)
    return evidence, noise, metric.between(points, points)


def test_the_staircase_gives_the_generalised_least_squares_means(staircase):
    evidence, noise, distances = staircase
    means, _ = noise.summarise(distances)
    one_seed = noise._shared(distances) + np.exp(noise.settings[2]) * np.eye(evidence.size)
    slots, replications, values = evidence.flat(np.arange(evidence.size))
    covariance = one_seed[slots[:, None], slots] * (replications[:, None] == replications)
    design = np.eye(evidence.size)[slots]
    weighted = np.linalg.solve(covariance, design).T
    assert means == pytest.approx(np.linalg.solve(weighted @ design, weighted @ values))


def test_gradients_match_their_likelihoods(staircase):
    evidence, noise, distances = staircase
    surface = Surface(distances, *noise.summarise(distances), noise.runs, origin=1.0, axes=2)
    surface.condition()
    table = noise._deviations(evidence.size, 0, 9)
    for function, settings in [
        (surface._log_likelihood, surface.settings),
        (lambda at: noise._log_likelihood(at, distances, *table), noise.settings),
    ]:
        numeric = approx_fprime(settings, lambda at, function=function: function(at)[0], 1e-6)
        assert function(settings)[1] == pytest.approx(numeric, abs=1e-3)


def test_a_noisy_cliff_is_not_explained_away_by_its_neighbours():
    means, runs = np.append(np.arange(7.0), 90), np.append(np.full(7, 30), 3)
    points = np.append(np.arange(1, 8), 0)[:, None]
    metric = Metric(Space.of_grid({"a": range(8)}).axes)
    errors = np.diag(np.append(np.full(7, 0.01), 15**2))
    surface = Surface(metric.between(points, points), means, errors, runs, origin=0.0, axes=1)
    assert surface.unwarped(surface.condition().mean)[-1] > 30
