"""The filters against Stone Soup and FilterPy, and the clutter map against known densities."""

import numpy as np
import pytest
from filterpy.kalman import IMMEstimator, KalmanFilter
from scipy.linalg import expm

from samplewise.kernels.radar._tracker import Model
from tests.radar_scenes import SpeedScene, snapshot, textbook


@pytest.mark.parametrize(("method", "associator"), [("pda", "PDA"), ("jpda", "JPDA")])
def test_states_agree_with_stone_soup(method, associator):
    from tests.radar_stonesoup import StoneSoup

    scene = SpeedScene(targets=3, scans=6)
    # Bring the targets and the clutter so close together that the gates overlap.
    random = np.random.default_rng(0)
    scene.start[:, :2], scene.start[:, 2:] = [[0, 0], [25, 0], [0, 30]], 0
    scene.scans = [random.normal(10, 20, (4, 2)) for _ in scene.scans]
    ours, theirs = scene.tracker(method), StoneSoup(scene, associator)
    for k, points in enumerate(scene.scans):
        rows = snapshot(ours, k + 1.0, points)
        theirs.scan(*theirs.detections(k + 1, points))
    assert ours.claims["users"].max() > 1 or method == "pda"
    np.testing.assert_allclose(rows["state"], theirs.states(), atol=1e-8)
    np.testing.assert_allclose(rows["covariance"], theirs.covariances(), atol=1e-7)


def test_imm_agrees_with_filterpy():
    bank = [Model(0.6, 0.1, 0.1), Model(0.1, 1, 2, 3.0), Model(0.1, 1, 2, -3.0), Model(0.15, 9, 3)]
    bank.append(Model(0.05, 50, 50, blur=25.0, loyalty=0.25))
    usual, start, spread = np.array([m.usual for m in bank]), [0, 0, 50, 0], np.diag([100.0, 100, 25, 25])
    ours = textbook("gnn", bank, 10.0, 1e-12, gate=1 - 1e-12)
    ours.add(0.0, start, spread)
    filters = [KalmanFilter(4, 2) for _ in bank]
    for each, model in zip(filters, bank, strict=True):
        each.x, each.P, each.H, each.R = (
            np.array(start, float),
            spread,
            np.eye(2, 4),
            100 * model.blur * np.eye(2),
        )
    dt, random, place, velocity = 2.0, np.random.default_rng(0), 0j, 50 + 0j
    stay = np.minimum(np.exp(-dt / 10), [model.loyalty for model in bank])
    theirs = IMMEstimator(filters, usual, np.diag(stay) + np.outer(1 - stay, usual))
    for k in range(1, 31):
        velocity *= np.exp(0.12j * (10 < k < 22))
        place += velocity * dt
        point = np.array([place.real, place.imag]) + random.normal(0, 10, 2)
        speed = np.hypot(*theirs.x[2:])
        along = np.outer(theirs.x[2:], theirs.x[2:]) / speed**2
        for each, model in zip(filters, bank, strict=True):
            w = model.turn / speed
            each.F = expm(dt * np.array([[0, 0, 1, 0], [0, 0, 0, 1], [0, 0, 0, -w], [0, 0, w, 0]]))
            density = model.along * along + model.across * (np.eye(2) - along)
            each.Q = np.kron([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]], density)
        theirs.predict()
        theirs.update(point)
        (row,) = snapshot(ours, k * dt, point[None], dt)
        np.testing.assert_allclose(row["state"], theirs.x, atol=1e-6)
        np.testing.assert_allclose(row["covariance"], theirs.P, atol=1e-6)
        np.testing.assert_allclose(row["chance"], theirs.mu, atol=1e-8)
        if k == 20:
            assert row["chance"].argmax() == 1


def test_a_plot_that_only_one_model_can_explain_does_not_underflow():
    tracker = textbook("jpda", [Model(0.99, 0, 0), Model(0.01, 1e8, 1e8)], 0.01, 1e-20)
    tracker.add(0.0, [0, 0, 0, 0], 1e-4 * np.eye(4))
    tracker.tuning["sojourn"] = 1e9
    (row,) = snapshot(tracker, 1.0, np.array([[5000.0, 0]]))
    assert row["chance"][1] == pytest.approx(1, abs=1e-6)
    assert row["state"][0] == pytest.approx(5000, abs=0.1)


@pytest.mark.parametrize("side", [1e3, 1e5])
def test_clutter_density_is_learnt_by_region_and_forgotten(side):
    random = np.random.default_rng(0)
    tracker = textbook(
        "jpda", [Model(1, 1, 1)], side / 1e4, 0.0, side=4 * side, west=-1.4 * side, south=-1.4 * side
    )

    def densities(first, patch):
        for k in range(first, first + 250):
            points = side * np.vstack((random.random((50, 2)), 0.4 + 0.1 * random.random((patch, 2))))
            snapshot(tracker, float(k), points)
        snapshot(tracker, k + 1.0, side * np.vstack([c + 0.06 * random.random((9, 2)) for c in (0.1, 0.42)]))
        return np.median(tracker.claims["clutter"][:18].reshape(2, 9), axis=1) * side**2

    thin, thick = densities(0, 50)
    # Where plots are few the estimate errs on the high side, which starts no false tracks.
    assert 40 < thin < 130 and thick == pytest.approx(5050, rel=0.2)
    assert densities(300, 0)[1] < 150
