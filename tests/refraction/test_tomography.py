import numpy as np
import pytest

import hpcfwi
from hpcfwi.errors import AccuracyWarning
from hpcfwi.refraction.mesh import HangingMesh, ground_from_stations
from hpcfwi.refraction.rays import RayGraph
from tests.refraction.lines import diving, marine, pairs, spread


def traced(picks, velocity, ground=None, water=None):
    ground = ground_from_stations(picks) if ground is None else ground
    mesh = HangingMesh.under(picks, ground, water, None)
    graph, slowness = RayGraph(mesh, picks), 1 / velocity(mesh.depth_of(mesh.nodes()))
    return graph, slowness, *graph.trace(slowness)


def test_rays_dive_under_sloping_ground():
    picks = diving(spread(slope=0.3), 500, 40)
    graph, slowness, times, rays = traced(picks, lambda d: 500 + 40 * d / np.hypot(1, 0.3))
    np.testing.assert_allclose(times, picks.times, rtol=0.01)
    change = 1e-5 * slowness * np.linspace(1, 5, len(slowness))
    differences = graph.trace(slowness + change)[0] - times
    np.testing.assert_allclose(rays @ (graph.lengths @ change), differences, rtol=0.01)


def test_rays_go_round_a_valley_and_through_a_hill():
    x = np.arange(-20.0, 21, 2)
    for sign, length in ((-1, 2 * np.hypot(20, 10)), (1, 40)):
        stations = np.column_stack([sign * abs(x) / 2, x])
        times = traced(pairs(stations[:1], stations), lambda d: 1000 + 0 * d)[2]
        assert times[-1] == pytest.approx(length / 1000, rel=0.005)


def test_rays_cross_the_water():
    times = traced(marine(), lambda d: 2500 + 0 * d, np.array([[200.0, 0]]), 1500)[2]
    np.testing.assert_allclose(times, marine().times, rtol=0.003)


def test_the_ground_passes_over_shot_holes():
    picks = spread(slope=0.2)
    ground = ground_from_stations(picks.replace(sources=np.add(picks.sources, [3, 0])))
    np.testing.assert_allclose(ground[:, 0], 0.2 * ground[:, 1], atol=1e-9)


def test_a_gradient_is_found_on_a_long_line_in_spite_of_outliers():
    scale = 300
    picks = diving(spread(2 * scale, slope=0.2), 500, 40 / scale)
    noise = 2e-4 * scale * np.random.default_rng(0).normal(size=len(picks))
    noise[30::50] += 0.01 * scale
    result = hpcfwi.tomography(picks.replace(times=picks.times + noise))
    model = result.model
    z, x = np.reshape(model.origin, (2, 1, 1)) + model.spacing * np.indices(model.shape)
    np.testing.assert_allclose(z[0] + model.topography, 0.2 * x[0], atol=0.1 * scale)
    below = (z - 0.2 * x) / np.hypot(1, 0.2) / scale
    errors = abs(model.vp / (500 + 40 * below) - 1)[(below > 0) & (below < 8)]
    assert errors.mean() < 0.03
    assert np.std(result.times - picks.times) < 2e-4 * scale
    assert not result.coverage[below < -0.01].any()


def test_a_lateral_change_is_found():
    picks = spread()
    delay = np.interp([picks.sources[:, 1], picks.receivers[:, 1]], [-1, 23, 47], [0, 0.024, 0.04])
    model = hpcfwi.tomography(picks.replace(times=abs(delay[1] - delay[0]))).model
    left, right = (model.vp[:3, round(x / model.spacing)].mean() for x in (12, 36))
    assert (left, right) == pytest.approx((1000, 1500), rel=0.08)


def test_a_poor_fit_names_the_shot():
    picks = diving(spread(), 500, 40)
    with pytest.warns(AccuracyWarning, match="shot 16 m along"):
        hpcfwi.tomography(picks.replace(times=picks.times + 0.04 * (picks.shots == 2)))


def test_bad_input_is_refused():
    picks = diving(spread(), 500, 40)
    for given, keywords, message in (
        (picks[:5], {}, "at least 10"),
        (picks.replace(times=1000 * picks.times), {}, "no ground has"),
        ("picks.csv", {}, "read_picks"),
        (picks, {"water_velocity": 1500}, "needs the sea floor"),
        (picks, {"ground": 10}, "10 m below the stations"),
        (picks, {"spacing": -1}, "positive"),
    ):
        with pytest.raises(hpcfwi.InputError, match=message):
            hpcfwi.tomography(given, **keywords)
