"""The stored form of an `Accumulator` whose series share a triangle."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from support.fits import ERRORS, assert_fit, expected_fit

import householder as hh

FIXTURES = Path(__file__).parents[1] / "fixtures"


def stored(version):
    return pickle.loads((FIXTURES / f"accumulator_v{version}.pickle").read_bytes())


def stored_rows():
    """The first 65 went in one by one, and the others with a design for each series."""
    t = np.arange(70)
    a = np.cos(np.outer(t + 0.5, np.arange(7)) * np.pi / 70)
    y = np.sin(np.outer(np.arange(64), t + 1.0))
    y[1] = y[2, 9] = np.nan
    return a, y, 1.0 + t % 3


def test_version_3(isa):
    total, (a, y, weights) = stored(3), stored_rows()
    assert_fit(total.fit(**ERRORS), expected_fit(a, y, weights))
    total.add(a, y, weights=weights, nan_policy="omit")
    twice = np.tile(a, (2, 1)), np.tile(y, 2), np.tile(weights, 2)
    assert_fit(total.fit(**ERRORS), expected_fit(*twice))


@pytest.mark.parametrize("version", [1, 2])
def test_earlier_versions_go_on_with_a_shared_design(version):
    """They had a triangle for each series, as a design for each still gives."""
    a, y, _ = stored_rows()
    state = hh.Accumulator().add(np.tile(a, (64, 1, 1)), y, nan_policy="omit").__getstate__()
    assert state.pop("shared") == {}
    if version == 1:
        state = {name: state[name][0] for name in ("rows", "weights", "nobs")}
    total = hh.Accumulator()
    total.__setstate__({**state, "version": version})
    total.add(a, y, nan_policy="omit")
    total = pickle.loads(pickle.dumps(hh.Accumulator().add(a, y, nan_policy="omit").merge(total)))
    assert total.__getstate__()["version"] == 3
    assert_fit(total.fit(**ERRORS), expected_fit(np.tile(a, (3, 1)), np.tile(y, 3)))


def test_pickle_names_no_private_class():
    assert b"_fits" not in pickle.dumps(stored(3))


def damaged(value):
    """Wrong values for an entry of a state, and so in turn for every entry inside it."""
    yield from ("1", -1.0, [-1], {"x": 1})
    if isinstance(value, dict):
        for name, entry in value.items():
            yield {key: other for key, other in value.items() if key != name}
            yield from ({**value, name: wrong} for wrong in (None, *damaged(entry)))
    elif isinstance(value, np.ndarray):
        yield from (value[..., 1:], value[1:], value[None], np.zeros(value.shape, "i2"))
        yield value.astype(object)


def test_damaged_state_is_refused():
    total = stored(3)
    state, before = total.__getstate__(), pickle.dumps(total)
    tier = state["shared"][1]
    triangle = tier["weighted"]["triangle"]
    changes = [
        {"nobs": 0},
        {"lightest": 9.0},
        {"heaviest": 1e30},
        {"kinds": tier["kinds"] + 1},
        {"kinds": tier["kinds"] * 0},
        {"weighted": {**tier["weighted"], "triangle": triangle * np.nan}},
        {"weighted": {**tier["weighted"], "triangle": triangle + 1}},
    ]
    broken = [*damaged(state["shared"]), {2: tier}, {0: tier, 1: tier}]
    for shared in (*broken, *({1: tier | change} for change in changes)):
        with pytest.raises(ValueError, match="damaged"):
            total.__setstate__({**state, "shared": shared})
    fewer = {name: state[name][:, 1:] for name in ("rows", "weights", "nobs", "unweighted")}
    with pytest.raises(ValueError, match="tiers differ"):
        total.__setstate__(state | fewer)
    assert pickle.dumps(total) == before
