"""What the laws share: drawing a case, putting it to the package, and judging two answers."""

import numpy as np

# The batch sizes lie on both sides of a pack's lanes and of the shared-design route's border.
COUNTS = [1, 1, 2, 3, 7, 8, 9, 17, 40, 47, 48, 49, 70, 130, 400, 1000]


def choose(rng, choices):
    """As `rng.choice`, but for any objects."""
    choices = list(choices)
    return choices[rng.integers(len(choices))]


def chance(rng, probability=0.5):
    return rng.random() < probability


def draw_count(rng, entries, budget):
    """A batch size at which systems of so many entries stay within the budget."""
    return choose(rng, [count for count in COUNTS if count == 1 or count * entries <= budget])


def draw_units(rng, shape, decades):
    """Factors that are exact half of the time, so that a short rank stays short."""
    exponents = rng.uniform(-decades, decades, shape)
    return 2.0 ** np.round(exponents * np.log2(10)) if chance(rng) else 10.0**exponents


def copies(rng, distinct, count):
    """Which system stands at each place of a batch, and one place of each system."""
    count = max(count, distinct)
    places = np.arange(distinct) + distinct * rng.integers(count // distinct, size=distinct)
    return np.arange(count) % distinct, places


def norm(values, axis=-1):
    return np.linalg.norm(values, axis=axis)


def times(a, x):
    return (a @ x[..., None])[..., 0]


def require(good, where, what, case):
    """Fail unless `good` holds for each system `where`."""
    failed = np.flatnonzero(~np.asarray(good) & where)
    assert not len(failed), f"{what}, in systems {failed[:8].tolist()} of {case}"


@np.errstate(all="ignore")
def require_within(distance, allowed, where, what, case, unit=1.0):
    """Fail unless `distance <= allowed` in each system `where`. Both are reported in `unit`."""
    distance, allowed, unit, where = np.broadcast_arrays(distance, allowed, unit, where)
    good = (distance <= allowed) | ~where
    if not good.all():
        worst = np.argmax(np.where(good, 0, np.nan_to_num(distance / allowed, nan=np.inf)))
        found, limit = ((value / unit).flat[worst] for value in (distance, allowed))
        require(good, where, f"{what}: {found:.3g} where {limit:.3g} is allowed", case)
