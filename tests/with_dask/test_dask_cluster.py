"""The lazy calls on a real cluster of two worker processes."""

import os
import time

import numpy as np
import pytest
from support import assert_close

import householder as hh

distributed = pytest.importorskip("distributed")
dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")
hd = pytest.importorskip("householder.dask")
psutil = pytest.importorskip("psutil")

PATIENCE = 120  # seconds; only a hang takes this long


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    # The scheduler opens an HTTP port even with no dashboard, and 8787 may be taken.
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, processes=True, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_tall_lstsq(client, rng):
    a, b = rng.normal(size=(4000, 6)), rng.normal(size=(4000, 2))
    lazy = hd.lstsq(da.from_array(a, (150, 4)), da.from_array(b, (333, 1)))
    (result,), expected = dask.compute(lazy, scheduler=client), hh.lstsq(a, b)
    assert_close(result.x, expected.x, ulps=500)
    assert_close(result.residuals, expected.residuals, ulps=500)
    assert result.rank == 6


def test_masks_survive_the_trip(client, rng):
    a, y = rng.normal(size=(60, 3)), np.ma.masked_greater(rng.normal(size=(40, 60)), 1)
    options = {"nan_policy": "omit", "cov": True}
    lazy = hd.fit(a, da.from_array(y, (15, 2), asarray=False), **options)
    (result,), expected = dask.compute(lazy, scheduler=client), hh.fit(a, y, **options)
    np.testing.assert_array_equal(result.nobs, y.count(axis=1))
    assert_close(result.coef, expected.coef, ulps=500)
    assert_close(result.cov, expected.cov, ulps=500)


def test_solve_and_its_error_survive_the_trip(client, rng):
    a, b = rng.normal(size=(50, 3, 3)) + 5 * np.eye(3), rng.normal(size=(50, 3))
    assert_close(hd.solve(da.from_array(a, 8), b).compute(scheduler=client), hh.solve(a, b))
    a[[9, 47]] = 1
    with pytest.raises(hh.SingularMatrixError, match=r"^2 systems are singular") as caught:
        hd.solve(da.from_array(a, 8), b).compute(scheduler=client)
    assert caught.value.indices == [(9,), (47,)]


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_unconverged_systems_are_reported_to_the_client(client, rng):
    y = rng.standard_cauchy((6, 30))
    lazy = hd.fit_robust(np.ones((30, 1)), da.from_array(y), max_iter=1)
    with pytest.warns(hh.ConvergenceWarning, match="6 of 6 systems") as caught:
        assert not lazy.converged.compute(scheduler=client).any()
        wait_until(lambda: any(w.category is hh.ConvergenceWarning for w in caught))


def test_labelled_images_with_a_fixed_argument_survive_the_trip(client, rng):
    xr, hx = pytest.importorskip("xarray"), pytest.importorskip("householder.xarray")

    def ramp(position, level, tilt=2.0, *, slope):
        return level + tilt * position[0] + slope * position[1]

    y = xr.DataArray(rng.poisson(20, (4, 5, 6)), dims=("frame", "row", "column"))
    options = {"p0": {"slope": 0, "level": 9}, "loss": "poisson", "evaluate": "traced"}
    with pytest.warns(UserWarning, match="leaves out"):
        lazy, expected = (
            hx.fit_curve(ramp, each, ["row", "column"], **options) for each in (y.chunk(3), y)
        )
    xr.testing.assert_allclose(lazy.coef.compute(scheduler=client), expected.coef)


def test_falling_back_is_reported_to_the_client(client):
    t = np.arange(5.0)
    lazy = hd.fit_curve(lambda t, c: float(c) * t, t, da.from_array(np.outer([2, 3], t)), [1])
    with pytest.warns(UserWarning, match="single") as caught:
        np.testing.assert_allclose(lazy.coef.compute(scheduler=client), [[2], [3]])
        wait_until(lambda: any("single" in str(w.message) for w in caught))


class Trap:
    """Holds the first worker that has results of some kind of task to lose, to kill it."""

    def __init__(self, folder):
        self.file = folder / "stalled"

    def stall_once(self, task):
        """A function for the workers to call, which returns its argument."""
        stalled, patience = self.file, PATIENCE

        def stall(value):
            if any(task in str(key) for key in list(distributed.get_worker().data)):
                try:
                    with stalled.open("x") as file:
                        file.write(str(os.getpid()))
                except FileExistsError:
                    return value
                time.sleep(patience)
            return value

        return stall

    def compute_and_kill(self, client, arrays):
        futures = client.compute(arrays)
        wait_until(lambda: self.file.exists() and self.file.read_text())
        victim = psutil.Process(int(self.file.read_text()))
        assert victim.pid in [nanny.pid for nanny in client.cluster.workers.values()]
        assert not any(future.done() for future in futures)
        victim.kill()
        results = [future.result(PATIENCE) for future in futures]
        client.wait_for_workers(2, PATIENCE)  # its replacement
        return results


def test_a_worker_dies_among_the_triangles(client, rng, tmp_path):
    a, y, trap = rng.normal(size=(4000, 5)), rng.normal(size=4000), Trap(tmp_path)
    design = da.from_array(a, (100, -1)).map_blocks(trap.stall_once("partial_qr"), meta=a[:0, :0])
    lazy, expected = hd.fit(design, y, stderr=True), hh.fit(a, y, stderr=True)
    coef, stderr, nobs = trap.compute_and_kill(client, [lazy.coef, lazy.stderr, lazy.nobs])
    assert nobs == 4000
    assert_close(coef, expected.coef, ulps=500)
    assert_close(stderr, expected.stderr, ulps=500)


def test_a_worker_dies_inside_a_lambda_model(client, rng, tmp_path):
    t, truth, trap = np.linspace(0, 2, 20), rng.uniform(1, 2, (64, 2)), Trap(tmp_path)
    y, stall = (
        da.from_array(truth[:, :1] * np.exp(-truth[:, 1:] * t), (8, -1)),
        trap.stall_once("coef"),
    )
    lazy = hd.fit_curve(lambda t, height, rate: stall(height) * np.exp(-rate * t), t, y, [1, 1])
    coef, converged = trap.compute_and_kill(client, [lazy.coef, lazy.converged])
    assert converged.all()
    np.testing.assert_allclose(coef, truth, rtol=1e-7)
