"""What the errors and warnings of the in-memory calls tell a user to do, works."""

import datetime
import math
from functools import partial
from importlib import import_module

import numpy as np
import pandas as pd
import pytest
from numpy.linalg import LinAlgError
from numpy.testing import assert_allclose
from support.remedies import follow, remedied

import householder as hh

T = np.arange(6.0)
A, Y = np.stack([T**0, T], axis=1), 1 + 2 * T
DAYS = np.arange("2020-01-01", "2020-01-07", dtype="M8[D]")
FRAME = pd.DataFrame({"month": [1, 2] * 3, "site": list("aaaabb"), "t": T, "y": Y})


def line(t, c, slope):
    return c + slope * t


def assert_line(coef):
    assert_allclose(coef, np.broadcast_to([1, 2], np.shape(coef)), atol=1e-7)


def refusal(error, function, *arguments, **options):
    with pytest.raises(error) as caught:
        function(*arguments, **options)
    return str(caught.value)


def warning(function, *arguments, **options):
    with pytest.warns(UserWarning) as caught:
        function(*arguments, **options)
    return str(caught[0].message)


@pytest.fixture(
    params=[
        "numpy",
        "numpy.ma",
        "list",
        "pandas",
        "polars",
        "pyarrow",
        "xarray",
        "astropy.table",
        "dask.array",
    ]
)
def hold(request):
    """Puts an array of one or two axes in a library's container."""
    if request.param == "list":
        return np.ndarray.tolist
    module = pytest.importorskip(request.param)
    column, table = {
        "pandas": ("Series", "DataFrame"),
        "polars": ("Series", "DataFrame"),
        "pyarrow": ("array", "table"),
        "astropy.table": ("Column", "Table"),
    }.get(request.param, ("DataArray" if request.param == "xarray" else "array", None))

    def build(array):
        if array.ndim == 2 and table:
            return getattr(module, table)({f"c{j}": each for j, each in enumerate(array.T)})
        return getattr(module, column)(array)

    return build


def test_shapes_in_every_container(hold):
    for function, given in [
        (lambda y: hh.fit(A, y), {"y": Y[:, None]}),
        (lambda y: hh.fit(A, y), {"y": np.tile(Y, (3, 1)).T}),
        (lambda a: hh.fit(a, Y), {"a": A.T}),
        (lambda x: hh.fit_poly(x, Y, 1), {"x": T[:, None]}),
        (lambda w: hh.fit(A, Y, weights=w), {"weights": A + 1}),
    ]:
        held = {name: hold(value) for name, value in given.items()}
        assert_line(function(remedied(function, LinAlgError, **held)).coef)
    column = remedied(lambda a: hh.fit(a, 2 * T), LinAlgError, a=hold(T))
    assert_allclose(hh.fit(column, 2 * T).coef, [2])
    for weights in map(hold, (np.ones((6, 1)), np.diag(Y))):
        if np.ndim(weights) == 1 and len(weights.columns) > 1:
            continue  # astropy's tables are records to NumPy, and nobody's matrices
        flat = follow(warning(hh.fit, A, Y, weights=weights), weights=weights)
        assert hh.fit(A, Y, weights=flat).coef.shape == (2,)
    x, y = hold(T[:, None]), hold(Y[:, None])
    assert_line(hh.fit_poly(*follow(warning(hh.fit_poly, x, y, 0), x=x, y=y), 1).coef)


def test_predictors_and_keys_in_every_container(hold):
    def fit(x):
        return hh.fit_curve(
            lambda x, c, slope: c * x[0] + slope * x[1], x, np.tile(Y, (3, 1)), [3, 3]
        )

    for x in (A, A.T):
        assert_line(fit(remedied(fit, LinAlgError, x=hold(x))).coef)
    by_group, keys = partial(hh.fit_groups, A, Y), np.array([T < 3, T < 9], int)
    table = hold(keys) if np.ndim(hold(keys)) == 2 else keys
    for groups in (table, [hold(key) for key in keys], dict(enumerate(map(hold, keys)))):
        labels, result = by_group(remedied(by_group, LinAlgError, groups=groups))
        assert labels.tolist() == [(0, 1), (1, 1)]
        assert_line(result.coef)


@pytest.mark.parametrize(
    "call",
    [
        lambda y, **more: hh.fit(A, y, **more),
        lambda y, **more: hh.fit_poly(T, y, 1, **more),
        lambda y, **more: hh.fit_robust(A, y, **more),
        lambda y, **more: hh.fit_bounded(A, y, **more),
        lambda y, **more: hh.fit_groups(A, y, T < 3, **more)[1],
        lambda y, **more: hh.fit_rolling(A, y, 3, **more),
        lambda y, **more: hh.fit_curve(line, T, y, [3, 3], **more),
        lambda y, **more: hh.Accumulator().add(A, y, **more).fit(),
    ],
)
def test_axis_is_offered_where_it_works(call):
    y = np.tile(Y, (3, 1)).T
    assert "axis=" in refusal(LinAlgError, call, y)
    assert_line(call(y, axis=0).coef[..., -1, :])


def test_a_column_named_in_place_of_its_values():
    for groups, count in [("month", 2), (["month", "site"], 4), (iter(FRAME.month), 2)]:
        message = refusal(LinAlgError, hh.fit_groups, A, Y, groups)
        assert len(hh.fit_groups(A, Y, follow(message, frame=FRAME, groups=groups))[0]) == count
    assert "such as" not in refusal(LinAlgError, hh.fit_groups, A, Y, FRAME.month[1:])
    for call, name in [
        (lambda y: hh.fit(A, y), "y"),
        (lambda x: hh.fit_poly(x, Y, 1), "t"),
        (lambda w: hh.fit(A, Y, weights=w), "month"),
        (lambda by: hh.fit_rolling(A, Y, 3, by=by), "t"),
    ]:
        coef = call(follow(refusal(TypeError, call, name), frame=FRAME)).coef
        assert_line(coef.reshape(-1, 2)[-1])


def test_labels_that_cannot_be_sorted():
    mixed = pd.Series([1, "a"] * 3)
    cases = [mixed, mixed.tolist(), mixed.to_frame().assign(k=0), [{1}, {2}] * 3]
    cases += [mixed.to_frame().to_numpy(), list(zip(mixed, mixed, strict=True))]
    for groups in cases:
        labels, result = hh.fit_groups(A, Y, remedied(partial(hh.fit_groups, A, Y), groups=groups))
        assert len(labels) == 2
        assert_line(result.coef)


def test_types_and_gaps():
    fit = partial(hh.fit, A)
    if np.longdouble(1) + np.finfo(float).eps / 2 > 1:
        for kind in (np.longdouble, np.clongdouble):
            assert_line(fit(remedied(fit, y=Y.astype(kind))).coef)
    masked = np.ma.masked_equal(Y, 5)
    assert "Fill them in, or leave" in refusal(ValueError, hh.lstsq, A, masked)
    assert_line([hh.lstsq(A, masked.filled(5)).x, fit(masked, nan_policy="omit").coef])
    assert refusal(ValueError, fit, Y, ridge=[0, None]).endswith("Fill them in")
    assert "(..., 1) for one to each system" in refusal(LinAlgError, fit, Y, ridge=np.zeros(3))
    assert_line(fit(Y, ridge=np.zeros((3, 1))).coef)


def test_dates():
    def fit(x=DAYS, **more):
        return hh.fit_poly(x, Y, 1, **{"unit": "day", "center": DAYS[0], **more}).coef

    assert refusal(TypeError, fit, unit=None, center=0).endswith("such as unit='day'")
    for x in (DAYS.astype(str), DAYS.astype(str).tolist(), pd.Series(DAYS.astype(str))):
        assert_line(fit(remedied(fit, x=x)))
        window = partial(hh.fit_rolling, A, Y, np.timedelta64(3, "D"))
        dates = refusal(TypeError, window, by=x).partition("dates with ")[2].partition(", or")[0]
        assert_line(window(by=follow(dates, by=x)).coef[-1])
    assert refusal(TypeError, fit, T).endswith("leave unit out")
    assert_line(fit(center=follow(refusal(TypeError, fit, center=2020))))
    spans = DAYS - DAYS[0]
    assert_allclose(fit(spans, center=follow(refusal(TypeError, fit, spans))), [2, 2])
    months = np.arange(6).astype("m8[M]")
    assert "in days or a finer unit" in refusal(TypeError, fit, months, center=0)
    assert_allclose(fit(months.astype("m8[s]"), unit="year", center=0), [1, 24], rtol=1e-4)
    far = [np.datetime64("1000-01-01"), *DAYS[1:].astype("M8[ns]")]
    assert "one coarser unit" in refusal(ValueError, fit, far)
    assert np.isfinite(fit([date.astype("M8[s]") for date in far])).all()
    local = pd.DatetimeIndex(DAYS, tz="Asia/Tokyo")
    assert "give it a zone" in warning(fit, local, center=datetime.datetime(2020, 1, 1))
    assert_line(fit(local, center=local[0]))
    close = DAYS[0] + np.arange(6).astype("m8[ns]")
    assert "pass center=" in warning(fit, close, center=0, min_rows=1)
    assert_line(fit(close, unit=np.timedelta64(1, "ns")))


def test_solvers():
    assert "lstsq" in refusal(LinAlgError, hh.solve, A, Y)
    assert "use pinv" in refusal(LinAlgError, hh.inv, A)
    assert_line([hh.lstsq(A, Y).x, hh.pinv(A) @ Y])
    assert "use lstsq" in refusal(LinAlgError, hh.factor(A.T).solve, [1, 2])
    assert_line(A.T @ hh.lstsq(A.T, [1, 2]).x)
    square, sides = A[:2], np.tile(Y[:2], (3, 1))
    for solve in (partial(hh.solve, square), partial(hh.nnls, square), hh.factor(square).solve):
        assert refusal(LinAlgError, solve, sides).endswith("they fit with vector=True")
        solve(sides, vector=True)
    assert "vector=True or vector=False" in warning(hh.solve, [square] * 2, sides[:2])
    assert_line(hh.solve([square] * 2, sides[:2], vector=True))
    singular = np.diag([1.0, 0])
    for solve in (
        partial(hh.solve, singular, [1, 1]),
        partial(hh.solve_triangular, singular, [1, 1]),
        partial(hh.factor(singular).solve, [1, 1]),
        partial(hh.inv, singular),
    ):
        assert "on_singular='nan'" in refusal(hh.SingularMatrixError, solve)
        assert np.isnan(solve(on_singular="nan")).all()
        assert not solve(on_singular="zero")[1].any()


def test_pieces_and_groups():
    total, single = hh.Accumulator(), (A.astype("f"), Y.astype("f"))
    assert "call add first" in refusal(ValueError, total.fit)
    assert "convert the new rows to float32" in refusal(TypeError, total.add(*single).add, A, Y)
    assert_allclose(total.add(*single).fit().coef, [1, 2], rtol=1e-5)
    assert_line(hh.Accumulator().add(A, Y).add(*single).fit().coef)
    assert "for each design" in refusal(LinAlgError, hh.fit_groups, [A, A], Y, T < 3)
    a, y = pd.DataFrame(A, [0, 0, 1, 1, 2, 2]), pd.Series(Y, [2, 2, 1, 1, 0, 0])
    assert "pass y.to_numpy()" in warning(hh.fit, a, y)
    assert_line(hh.fit(a, y.to_numpy()).coef)


def smoothed(x, c, slope):
    return np.convolve(line(x, c, slope), [0.25, 0.5, 0.25], "same")


def summed(x, c, slope):
    y = np.zeros_like(x)
    y += float(c)
    return y + slope * x


@pytest.mark.parametrize("own_x", [False, True])
@pytest.mark.parametrize("several", [False, True])
@pytest.mark.parametrize(
    "model",
    [
        smoothed,
        summed,
        lambda x, c, slope: np.interp(x, [0, 9], [c, slope]),
        lambda x, c, slope: c * math.exp(slope / 9) + slope * x,
        lambda x, c, slope: c * np.exp(slope * x / 9) / np.exp(slope * x / 9).sum(),
    ],
)
def test_a_model_for_one_system_is_offered_its_way(model, several, own_x):
    x, truth = T * [[1], [1.1], [1.2]] if own_x else T, np.array([[1, 2], [1.5, 1], [2, 3]])
    rows = np.broadcast_to(x, (3, 6))
    y = [model(row, *coef) for row, coef in zip(rows, truth, strict=True)]
    f, x = (lambda x, c, slope: model(x[0] + 0 * x[1], c, slope), (x, T)) if several else (model, x)
    fit = partial(hh.fit_curve, f, x, y, [1.2, 1.7])
    assert refusal(TypeError, fit, evaluate="traced").endswith("such as evaluate=None")
    for message in (warning(fit), refusal((TypeError, ValueError), fit, evaluate="blocks")):
        assert message.endswith("such as evaluate='single'")
    assert_allclose(fit(evaluate="single").coef, truth, rtol=1e-6)


@pytest.mark.parametrize(
    ("remedy", "slow", "fast"),
    [
        ("np.exp for math.exp", lambda x, c: math.exp(c) * x, lambda x, c: np.exp(c) * x),
        ("np.maximum for max", lambda x, c: max(c, 0) * x, lambda x, c: np.maximum(c, 0) * x),
        ("np.where for `if`", lambda x, c: c * x if c else x, lambda x, c: np.where(c, c * x, x)),
        (
            "y = y + g for y += g",
            lambda x, c: np.ones(6).__iadd__(np.asarray(c) * x),
            lambda x, c: np.ones(6) + np.asarray(c) * x,
        ),
        (
            "g.max(axis=-1, keepdims=True) for g.max()",
            lambda x, c: (c + x) / (c + x).max(),
            lambda x, c: (c + x) / (c + x).max(axis=-1, keepdims=True),
        ),
        ("c + 0 * x for a constant", lambda x, c: c, lambda x, c: c + 0 * x),
    ],
)
def test_a_slow_model_can_be_rewritten(remedy, slow, fast):
    y = [fast(T, 2.0), fast(T, 3.0)]
    assert remedy in warning(hh.fit_curve, slow, T, y, [1])
    assert_allclose(hh.fit_curve(fast, T, y, [1]).coef, [[2], [3]])


def test_the_arguments_of_a_curve():
    fit, y = partial(hh.fit_curve, line, T), np.tile(Y, (3, 1))
    starts = [y[:, 0], y[:, 1]]
    message = refusal(TypeError, fit, y, starts)
    for given in (starts, [y[:, 0], 1]):
        assert_line(fit(y, follow(message, starts=given)).coef)

    def bounded(bounds):
        return hh.fit_curve(
            lambda t, c, b, a: line(t, c, b) + a * t**2, T, Y, [3] * 3, bounds=bounds
        )

    for bounds in ([(0, 9)] * 3, np.tile([0, 9], (3, 1))):
        assert_line(bounded(remedied(bounded, ValueError, bounds=bounds)).coef[:2])
    assert "-np.inf or np.inf" in refusal(TypeError, bounded, (0, None))
    assert_line(bounded((0, np.inf)).coef[:2])
    assert "loss='huber'" in refusal(ValueError, fit, Y, [3, 3], scale=1)
    assert_line(fit(Y, [3, 3], scale=1, loss="huber", stderr=True).coef)
    fit = partial(fit, evaluate="blocks")
    for jac in (lambda x, c, b: (math.exp(0 * c), x), lambda x, c, b: np.stack([x**0, x], -1)):
        message = refusal((TypeError, ValueError), fit, Y, [3, 3], jac=jac)
        assert "as a tuple of elementwise arrays, or leave jac out" in message
    assert_line(fit(Y, [3, 3], jac=lambda x, c, b: (1, x)).coef)


def with_bounds(xr, decoded=True):
    """Two variables beside the bounds of their cells, a grid mapping and text, as files have."""
    times = DAYS.astype("M8[ns]") if decoded else T
    variables = {
        "time_bnds": (("time", "nv"), np.stack([times, times], 1)),
        "edges": (("site", "nv"), np.ones((30, 2))),
        "crs": ((), "WGS84"),
        "note": ("time", list("abcdef")),
        "u": (("time", "site"), np.tile(Y, (30, 1)).T),
        "v": (("site", "time"), np.tile(Y, (30, 1))),
    }
    return xr.Dataset(variables, {"time": T, "site": ("site", range(30), {"bounds": "edges"})})


@pytest.mark.parametrize("decoded", [True, False])
def test_datasets(decoded):
    xr, hx = pytest.importorskip("xarray"), pytest.importorskip("householder.xarray")
    data = with_bounds(xr, decoded)
    y = data[["u", "v"]].to_dataarray()
    assert_line(hx.fit_poly(data, "time", 1).v_coef)
    assert_line(hh.fit(A, remedied(partial(hh.fit, A), y=data), axis=1).coef)
    design = data[["time_bnds"]].assign(one=1, t=data.time)
    assert_line(hh.fit(remedied(lambda a: hh.fit(a, Y), a=design), Y).coef)
    fit = partial(hx.fit, y=y, dim="time")
    assert_line(fit(remedied(fit, ValueError, a=design)).coef)
    assert fit(remedied(fit, ValueError, a=data.time)).coef.shape == (2, 30, 1)


def test_labelled_arguments():
    xr, hx = pytest.importorskip("xarray"), pytest.importorskip("householder.xarray")
    y = with_bounds(xr).u
    for x in (T, (y.values - 1) / 2):
        message = refusal(TypeError, hx.fit_poly, y, "time", 1, x=x)
        assert_line(hx.fit_poly(y, "time", 1, x=follow(message, x=x, xr=xr)).coef)
    fit = partial(hx.fit, A, y, "time")
    weights = y.assign_coords(time=T + 1)
    assert "drop_vars or to_numpy" in refusal(ValueError, fit, weights=weights)
    assert_line(
        [fit(weights=w).coef for w in (weights.drop_vars("time"), weights[:, 0].to_numpy())]
    )
    assert "as xr.align does" in refusal(ValueError, fit, weights=weights[1:])
    common, weights = xr.align(y, weights[1:])
    assert_line(hx.fit_poly(common, "time", 1, weights=weights).coef)
    assert "xr.DataArray(y, dims=...)" in refusal(TypeError, hx.fit, A, Y, "time")
    assert_line(hx.fit(A, xr.DataArray(Y, dims="time"), "time").coef)
    for taken in ("param", "rss"):
        assert "ename y's" in refusal(ValueError, hx.fit, A, y.rename(site=taken), "time")
    assert_line(fit().coef)


def test_lazy_arguments():
    dask, hd = pytest.importorskip("dask"), pytest.importorskip("householder.dask")
    da, fit = import_module("dask.array"), partial(hd.fit, A)
    y = da.from_array(Y, 3)
    assert_line(fit(remedied(fit, ValueError, y=y[y > 0])).coef)
    delayed = dask.delayed(Y)
    message = refusal(TypeError, fit, delayed)
    assert_line(fit(follow(message, y=delayed, dask=dask, shape=(6,), dtype=float)).coef)
    rcond = y.min() * 1e-9
    assert_line(fit(y, rcond=follow(refusal(TypeError, fit, y, rcond=rcond), rcond=rcond)).coef)
    objects = (y + 0j).astype(object)
    assert_line(fit(follow(refusal(TypeError, fit(objects).coef.compute), y=objects)).coef)
    out = np.empty(2)
    assert "dask.array.store(x, out)" in refusal(TypeError, hd.solve, A[:2], y[:2], out=out)
    da.store(hd.solve(A[:2], y[:2]), out)
    assert_line(out)
    assert "ProgressBar()" in refusal(ValueError, hd.fit_robust, A, y, progress=True)
    with import_module("dask.diagnostics").ProgressBar():
        assert_line(hd.fit_robust(A, y).coef.compute())


@pytest.mark.filterwarnings("ignore:Dask currently has limited support")
def test_lazy_frames():
    pytest.importorskip("pyarrow")
    dd, hd = pytest.importorskip("dask.dataframe"), pytest.importorskip("householder.dask")
    frame = FRAME.assign(day=DAYS, one=True).convert_dtypes()
    frame = dd.from_pandas(frame.assign(t=frame.t.where(T != 2)), 2)
    for call, given in [
        (lambda a: hd.fit(a, Y, nan_policy="omit"), {"a": frame[["one", "t"]]}),
        (lambda x: hd.fit_poly(x, Y, 1, unit="day", center=DAYS[0]), {"x": frame.day}),
        (lambda by: hd.fit_rolling(A, Y, np.timedelta64(3, "D"), by=by), {"by": frame.day}),
        (lambda groups: hd.fit_rolling(A, Y, 2, groups=groups), {"groups": frame.site}),
        (lambda groups: hd.fit_rolling(A, Y, 2, groups=groups), {"groups": frame[["site", "one"]]}),
    ]:
        assert_line(call(remedied(call, ValueError, **given)).coef.compute().reshape(-1, 2)[-1])
