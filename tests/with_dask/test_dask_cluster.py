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


def test_a_worker_dies_midway(client, rng, tmp_path):
    a, y = rng.normal(size=(4000, 5)), rng.normal(size=4000)
    stalled, patience = tmp_path / "stalled", PATIENCE

    def stall_once(block):
        """Hold the first worker that already has triangles to lose."""
        held = distributed.get_worker().data
        if any("summarise" in str(key) for key in list(held)):
            try:
                with stalled.open("x") as file:
                    file.write(str(os.getpid()))
            except FileExistsError:
                return block
            time.sleep(patience)
        return block

    design = da.from_array(a, (100, -1)).map_blocks(stall_once, meta=a[:0, :0])
    lazy = hd.fit(design, y, stderr=True)
    futures = client.compute([lazy.coef, lazy.stderr, lazy.nobs])
    wait_until(lambda: stalled.exists() and stalled.read_text())
    victim = psutil.Process(int(stalled.read_text()))
    assert victim.pid in [nanny.pid for nanny in client.cluster.workers.values()]
    assert not any(future.done() for future in futures)
    victim.kill()

    coef, stderr, nobs = (future.result(PATIENCE) for future in futures)
    expected = hh.fit(a, y, stderr=True)
    assert nobs == 4000
    assert_close(coef, expected.coef, ulps=500)
    assert_close(stderr, expected.stderr, ulps=500)
    client.wait_for_workers(2, PATIENCE)  # its replacement, so that the cluster closes cleanly
