"""The example simulators against reference figures and exact values."""

import numpy as np
import pytest
from scipy.linalg import solve

from examples import buffer_network, mm1_queue

DESIGNS = buffer_network.designs()
BEST = "2 2 2 2 0 1 0 1 1 1"
REFERENCE_RUNS = 12_000


def network_runs(name, runs):
    return np.array([buffer_network.simulate(**DESIGNS[name], seed=seed) for seed in range(runs)])


def test_there_are_210_symmetric_designs_with_twelve_places():
    assert len(DESIGNS) == 210
    for name, design in DESIGNS.items():
        places = design["buffers"]
        assert places == [int(word) for word in name.split()]
        assert (len(places), sum(places)) == (10, 12)
        assert len(set(places[:4])) == 1
        assert places[4:6] == places[6:8]


@pytest.mark.parametrize(
    ("name", "mean"),
    [(BEST, 262.40), ("1 1 1 1 2 1 2 1 1 1", 270.67), ("0 0 0 0 0 0 0 0 12 0", 349.58)],
)
def test_network_means_match_the_reference(name, mean):
    runs = network_runs(name, 800)
    error = runs.std() * np.sqrt(1 / runs.size + 1 / REFERENCE_RUNS)
    assert runs.mean() == pytest.approx(mean, abs=3 * error)


def test_one_seed_gives_every_design_the_same_jobs():
    best = network_runs(BEST, 800)
    gaps = network_runs("2 2 2 2 0 0 0 0 1 3", 800) - best
    assert best.std() == pytest.approx(13.4, rel=3 / np.sqrt(2 * best.size))
    assert gaps.std() < best.std() / 2  # independent runs would give 1.41 times
    error = gaps.std() * np.sqrt(1 / gaps.size + 1 / REFERENCE_RUNS)
    assert gaps.mean() == pytest.approx(0.38, abs=3 * error)


def test_the_longest_blocked_job_moves_first(monkeypatch):
    monkeypatch.setattr(buffer_network, "JOBS_TO_FINISH", 2)
    jobs = [
        buffer_network.Job(0, (0, 4, 8), (1, 10, 1)),  # holds node 4 until time 11
        buffer_network.Job(2, (0, 4, 8), (5, 20, 1)),  # blocked from time 7
        buffer_network.Job(3, (1, 4, 8), (1, 2, 3)),  # blocked from time 4, so it is next
        buffer_network.Job(99, (0, 4, 8), (1, 1, 1)),
    ]
    monkeypatch.setattr(buffer_network, "arrivals", lambda seed: jobs)
    assert buffer_network.simulate([0] * 10, seed=1) == 11 + 2 + 3


@pytest.mark.parametrize("buffers", [[1] * 9, [-1] + [1] * 9])
def test_the_network_refuses_impossible_buffers(buffers):
    with pytest.raises(ValueError, match="10 counts"):
        buffer_network.simulate(buffers, seed=1)


@pytest.mark.parametrize("service_rate", [1.0, 1.6])
def test_exact_means_match_a_markov_chain(service_rate):
    # Between arrivals the queue is a death process; its resolvent gives the state at the next.
    states, arrival_rate = 21, mm1_queue.ARRIVAL_RATE
    deaths = service_rate * (np.eye(states, k=-1) - np.diag(np.arange(states) > 0))
    step = np.eye(states, k=1) @ solve(np.eye(states) - deaths / arrival_rate, np.eye(states))
    found = np.linalg.matrix_power(step, 19)[0] @ np.arange(states)
    exact = mm1_queue.exact_means(20, service_rate)
    assert exact[-1] == pytest.approx((found + 1) / service_rate, rel=1e-12)


def test_the_queue_agrees_with_its_exact_means():
    exact = mm1_queue.exact_means(20)
    assert exact[-1] == pytest.approx(4.27473, abs=5e-6)
    paths = np.array([mm1_queue.times_in_system(20, seed) for seed in range(15_000)])
    errors = paths.std(axis=0) / np.sqrt(len(paths))
    for customer in (0, 9, 19):
        assert paths[:, customer].mean() == pytest.approx(exact[customer], abs=3 * errors[customer])


def test_the_cost_trades_waiting_against_speed():
    costs = np.array([mm1_queue.cost(1.6, seed) for seed in range(1_000)])
    exact = np.mean(mm1_queue.exact_means(100, 1.6)) + 1.6 * mm1_queue.PRICE_OF_SPEED
    assert costs.mean() == pytest.approx(exact, abs=3 * costs.std() / np.sqrt(costs.size))
