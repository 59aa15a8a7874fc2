"""What users stored with a released version opens whole. The files in fixtures/ never change."""

import inspect
import pickle
from pathlib import Path

import numpy as np
import pytest
from support import LINE_DESIGN, LINE_RSS, LINE_SOLUTION, LINE_VALUES, assert_close

import householder as hh

CLASSES = ["Accumulator", "ConvergenceWarning", "Factorization", "Fit", "LstsqResult"]
CLASSES += ["Reflector", "SingularMatrixError"]


def stored(name):
    return pickle.loads((Path(__file__).parents[1] / "fixtures" / f"{name}.pickle").read_bytes())


def test_accumulator_of_version_1(isa):
    """It took the first two rows of the line problem, for a batch of y and 2y."""
    stream = stored("accumulator_v1")
    result = stream.add(LINE_DESIGN[2:], [LINE_VALUES[2:], 2 * LINE_VALUES[2:]]).fit()
    assert_close(result.coef, np.array([LINE_SOLUTION, 2 * LINE_SOLUTION]))
    assert_close(result.rss, np.array([LINE_RSS, 4 * LINE_RSS]), ulps=200)
    assert result.nobs.tolist() == [3, 3]


def test_accumulator_of_version_2(isa):
    """It took the line problem 65 times, and then once more from one in single precision."""
    stream = stored("accumulator_v2")
    result = stream.fit()
    np.testing.assert_allclose(result.coef, LINE_SOLUTION, rtol=1e-6)
    assert (result.nobs, result.coef.dtype) == (198, np.float64)
    state = stream.__getstate__()
    assert (state["pieces"], state["epsilon"]) == ([2, 1], 2.0**-23)
    assert state["columns"] == ("one", "t")


@pytest.mark.parametrize("bad", [np.nan, np.inf, 0.0, 1e-320, 1e308])
def test_accumulator_with_extreme_entries_is_not_taken_for_damaged(dtype, bad):
    rows = np.ones((4, 3, 4))  # columns of the design, the values and the weights
    rows[:, :, :2], rows[:, :, 2] = LINE_DESIGN, LINE_VALUES
    rows[[0, 1, 2], 1, [0, 2, 3]] = bad
    with np.errstate(all="ignore"):
        a, y = rows[..., :2].astype(dtype), rows[..., 2].astype(dtype)
    stream = hh.Accumulator()
    for _ in range(2):
        copy = pickle.loads(pickle.dumps(stream.add(a, y, weights=rows[..., 3])))
        np.testing.assert_array_equal(copy.fit().coef, stream.fit().coef)


def test_accumulator_opens_from_memory_maps(tmp_path):
    state = hh.Accumulator().add(LINE_DESIGN, LINE_VALUES).__getstate__()
    np.save(tmp_path / "rows.npy", state["rows"])
    stream = hh.Accumulator()
    stream.__setstate__({**state, "rows": np.load(tmp_path / "rows.npy", mmap_mode="r")})
    assert_close(stream.add(LINE_DESIGN, LINE_VALUES).fit().coef, LINE_SOLUTION)


def test_empty_accumulator_of_version_1():
    stream = hh.Accumulator()
    stream.__setstate__({"version": 1})
    assert_close(stream.add(LINE_DESIGN, LINE_VALUES).fit().coef, LINE_SOLUTION)


@pytest.mark.parametrize("version", [1, 2])
def test_damaged_accumulator_is_refused(version):
    stream = stored("accumulator_v1")
    state, arrays = stream.__getstate__(), ("rows", "weights", "nobs")
    if version == 1:
        state = {"version": 1, **{name: state[name][0] for name in arrays}}
    damaged = [{k: v for k, v in state.items() if k != name} for name in state]
    damaged += [{**state, name: value} for name in state for value in ("1", -1.0, [-1])]
    damaged += [{**state, name: None} for name in state if name != "columns"]
    for name in arrays:
        array = state[name]
        wrong = (array[..., 1:], array[1:], array[None], array.astype("i2"), array.astype(object))
        damaged += [{**state, name: value} for value in wrong]
    damaged += [{**state, name: -state[name]} for name in ("weights", "nobs")]
    for broken in damaged:
        with pytest.raises(ValueError, match="Accumulator"):
            stream.__setstate__(broken)
    assert stream.fit().nobs.tolist() == [2, 2]


def test_factorization_of_version_1(isa):
    factors = stored("factorization_v1")
    assert factors.perm.tolist() == [1, 0]
    assert_close(factors.solve(LINE_VALUES), LINE_SOLUTION)


def test_results_of_version_1():
    results = stored("results_v1")
    assert isinstance(results["fit"], hh.Fit) and isinstance(results["lstsq"], hh.LstsqResult)
    assert_close(results["fit"].coef, LINE_SOLUTION)
    assert_close(results["fit"].stderr ** 2, np.diag(results["fit"].cov))
    assert results["fit"].residuals is results["fit"].r2 is results["fit"].converged is None
    assert results["fit"].dof == 1 and "0.121" in repr(results["fit"])
    assert_close(results["lstsq"].x, LINE_SOLUTION)
    assert_close(results["qr"].Q @ results["qr"].R, LINE_DESIGN)
    pivoted = results["pivoted_qr"]
    assert_close(pivoted.Q @ pivoted.R, LINE_DESIGN[:, pivoted.P])
    assert_close(results["pivoted_r"].R, pivoted.R)
    assert results["reflector"].beta == -5 and results["slogdet"].sign == -1
    assert results["error"].indices == [(2,)]


# The files of fits hold each kind, all for the line y = SERIES at t = 0 to 5.
SERIES, TIMES = np.array([1, 3, 4, 7, 9, 12.0]), np.arange(6.0)
DESIGN, DAYS = np.column_stack([TIMES**0, TIMES]), np.datetime64("2020-01-01") + np.arange(6)
FITTED = 6 + 76 / 35 * (TIMES - 2.5)


@pytest.mark.parametrize("kind", stored("fits_v1"))
def test_fits_of_version_1_open_but_do_not_guess_at_predictions(kind):
    fit = pickle.loads(pickle.dumps(stored("fits_v1")[kind]))
    assert "coef" in repr(fit)
    with pytest.raises(ValueError, match="older release") as caught:
        fit.predict(DESIGN)
    remedy = str(caught.value).partition("yourself: ")[2].partition(", where")[0]
    last = eval(remedy, {"a": DESIGN, "fit": fit}).reshape(-1, 6)[-1]
    np.testing.assert_allclose(last[-3:], FITTED[-3:], atol=1)


def test_fits_of_version_1_have_intervals():
    pytest.importorskip("scipy")
    fits = stored("fits_v1")
    for kind, errors in ("full", True), ("unscaled", "unscaled"), ("sandwich", "HC1"):
        assert_close(fits[kind].conf_int(), hh.fit(DESIGN, SERIES, stderr=errors).conf_int())


def test_fits_of_version_2_predict(isa):
    fits, errors = (
        stored("fits_v2"),
        hh.fit(DESIGN, SERIES, cov=True).predict(DESIGN, stderr=True)[1],
    )
    rows = {"poly": 2000 + TIMES, "dates": DAYS, "far": 2**62 + np.arange(6), "labelled": DESIGN}
    for kind, at in (rows | {"trap": DESIGN[:, [0, 0, 1]]}).items():
        assert_close(np.stack(fits[kind].predict(at, stderr=True)), np.stack([FITTED, errors]))
    assert_close(fits["plain"].predict(DESIGN), FITTED)
    with pytest.raises(TypeError, match="call the model"):
        fits["curve"].predict(TIMES)
    pd = pytest.importorskip("pandas")
    with pytest.warns(UserWarning, match="different orders"):
        fits["labelled"].predict(pd.DataFrame(DESIGN, columns=["t", "one"]))


def test_a_fit_pickles_with_numpy_alone():
    pd = pytest.importorskip("pandas")
    y = pd.DataFrame([SERIES], index=["site"])
    dates = hh.fit_poly(pd.DatetimeIndex(DAYS), y, 1, unit=pd.Timedelta(days=1), cov=True)
    for fit in dates, hh.fit(pd.DataFrame(DESIGN, columns=["one", "t"]), y):
        data = pickle.dumps(fit)
        assert b"pandas" not in data and b"householder._" not in data


@pytest.mark.parametrize(
    "damage", [{"kind": "other"}, {"center": None}, {"unit": "0"}, {"start": ""}]
)
def test_damaged_fit_is_refused(damage):
    fit = stored("fits_v2")["dates"]
    state = fit.__getstate__()
    with pytest.raises(ValueError, match="Fit is damaged"):
        fit.__setstate__(state | {"_terms": state["_terms"] | damage})
    with pytest.raises(ValueError, match="format version 3"):
        fit.__setstate__(state | {"version": 3})
    assert_close(fit.predict(DAYS), FITTED)


@pytest.mark.parametrize("name", ["accumulator_v1", "factorization_v1"])
@pytest.mark.parametrize("version", [99, 0, None])
def test_unknown_version_is_refused(name, version):
    value = stored(name)
    with pytest.raises(ValueError, match=f"format version {version}"):
        value.__setstate__({**value.__getstate__(), "version": version})


DAMAGE = {
    "short tau": lambda state: {"tau": state["tau"][:1]},
    "batch of tau": lambda state: {"tau": np.stack([state["tau"]] * 2)},
    "single tau": lambda state: {"tau": state["tau"].astype("f")},
    "no tau": lambda state: {"tau": None},
    "flat packed": lambda state: {"packed": state["packed"].ravel()},
    "integers": lambda state: {name: state[name].astype(int) for name in ("packed", "tau")},
    "list": lambda state: {"packed": state["packed"].tolist()},
    "masked": lambda state: {"packed": np.ma.masked_less(state["packed"], 0)},
    "long perm": lambda state: {"perm": np.arange(3)},
    "perm out of range": lambda state: {"perm": np.array([0, 2**40])},
    "repeated perm": lambda state: {"perm": np.array([1, 1])},
    "float perm": lambda state: {"perm": np.array([1.0, 0.0])},
}


def load_factorization(state):
    class Stored:
        def __reduce__(self):
            return object.__new__, (hh.Factorization,), state

    return pickle.loads(pickle.dumps(Stored()))


@pytest.mark.parametrize("damage", DAMAGE)
def test_damaged_factorization_is_refused(damage):
    state = stored("factorization_v1").__getstate__()
    with pytest.raises(ValueError, match="make no Factorization"):
        load_factorization(state | DAMAGE[damage](state))


@pytest.mark.parametrize("key", ["packed", "tau", "perm", "version"])
def test_factorization_that_lacks_a_key_is_refused(key):
    state = stored("factorization_v1").__getstate__()
    del state[key]
    with pytest.raises(ValueError, match=key):
        load_factorization(state)


def test_factorization_in_the_other_byte_order():
    state = stored("factorization_v1").__getstate__()
    for name in ("packed", "tau", "perm"):
        state[name] = state[name].astype(state[name].dtype.newbyteorder())
    assert_close(load_factorization(state).solve(LINE_VALUES), LINE_SOLUTION)


@pytest.mark.parametrize("name", CLASSES)
def test_classes_show_their_source_and_pickle_by_their_public_name(name):
    cls = getattr(hh, name)
    assert f"class {name}" in inspect.getsource(cls)
    assert repr(cls) == f"<class 'householder.{name}'>"
    for protocol in range(pickle.HIGHEST_PROTOCOL + 1):
        data = pickle.dumps(cls, protocol)
        assert b"householder" in data and b"householder._" not in data
        assert pickle.loads(data) is cls


def test_unnamed_results_pickle_by_the_modules_that_every_release_has():
    """A move of these classes would add one more private name to keep for ever."""
    results = [
        hh.qr(LINE_DESIGN),
        *(hh.qr(LINE_DESIGN, m, pivoting=True) for m in ("reduced", "r")),
    ]
    assert {type(result).__module__ for result in results} == {"householder._qr"}
    assert type(hh.factor([[2.0]]).slogdet()).__module__ == "householder._factor"
