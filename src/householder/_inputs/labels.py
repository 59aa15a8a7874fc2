"""Sorts the labels of `groups`, and finds the rows of each."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import LinAlgError

from .._kernels.entry.row_order import find_examples, number_objects, number_words, sort_rows
from .arrays import Array
from .keys import Key, check_present, in_zone, read_keys

_CHUNK = 1 << 16  # labels to compare at a time, so that no temporary array grows with the rows
_AS_TEXT = "[repr(label) for label in np.asarray(groups, object).tolist()]"  # of a table's rows too


class Groups(NamedTuple):
    labels: Array  # distinct and sorted
    bounds: Array  # where each label's rows start once they are sorted, then the end
    order: Array | None  # what sorts the rows, if they need it


class Ranking(NamedTuple):
    numbers: Array  # for each row
    ranks: Array  # for each number, the place of its label
    labels: Array


def _run_starts(labels: Array, order: Array | None) -> Array | None:
    """Where each run of equal labels starts, then the end; None if the labels are not sorted."""
    starts = [np.zeros(min(len(labels), 1), np.intp)]
    for first in range(0, len(labels), _CHUNK):
        span = slice(first, first + _CHUNK + 1)
        chunk = labels[span] if order is None else labels[order[span]]
        changes = np.flatnonzero(chunk[1:] != chunk[:-1])
        if not (chunk[changes] < chunk[changes + 1]).all():
            return None
        starts.append(changes + (first + 1))
    return np.concatenate([*starts, [len(labels)]], dtype=np.intp)


def _sort_labels(labels: Array) -> tuple[Array, Array]:
    """Each one's rank among the distinct labels, and those."""
    check_present(labels)
    try:
        if labels.dtype.kind == "O":  # Python compares its own objects faster
            order = np.array(sorted(range(len(labels)), key=labels.tolist().__getitem__), np.intp)
        else:
            order = np.argsort(labels)
        starts = _run_starts(labels, order)
    except TypeError as error:
        raise TypeError(
            f"the labels in groups cannot be sorted ({error}): give them one type, such as "
            f"{_AS_TEXT}"
        ) from None
    if starts is None:
        raise TypeError(
            "the labels in groups cannot be sorted, as some differ, yet neither is less: pass "
            f"labels that have an order, such as {_AS_TEXT}"
        )
    ranks = np.empty(len(labels), np.intp)
    ranks[order] = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    return ranks, labels[order[starts[:-1]]]


def _number_keys(keys: Array) -> tuple[Array, Array]:
    """Each row's number, and a row that has each, or -1. Equal keys, such as ±0, may get two."""
    if keys.dtype.kind in "OT":
        try:
            return number_objects(keys.astype(object, copy=False))
        except (TypeError, ValueError):  # they cannot be hashed or compared, but may still sort
            return np.arange(len(keys), dtype=np.uint32), np.arange(len(keys))
    if not keys.size or not keys.itemsize:
        return np.zeros(len(keys), np.uint32), np.arange(min(len(keys), 1))
    if keys.dtype.kind in "iu":  # codes, and other close integers, number themselves
        least = keys.min()
        if (count := int(keys.max()) - int(least) + 1) <= min(len(keys), 2**32):
            numbers = np.subtract(keys, least, dtype=np.uint32, casting="unsafe")  # modulo 2³²
            return numbers, find_examples(numbers, count)
    size = next(size for size in (8, 4, 2, 1) if keys.itemsize % size == 0)
    return number_words(np.require(keys, requirements="A")[:, None].view(f"u{size}"))


def _rank_key(key: Key) -> Ranking:
    """Only one row of each kind is sorted."""
    numbers, examples = _number_keys(key.values)
    ranks, used = np.zeros(len(examples), np.intp), examples >= 0
    rows = examples[used]
    ranks[used], labels = _sort_labels(key.labels_at(rows) if key.labels_at else key.values[rows])
    return Ranking(numbers, ranks, in_zone(labels, key.zone) if key.zone else labels)


def _as_objects(labels: Array) -> list[Any]:
    return list(labels) if labels.dtype.kind in "mM" else labels.tolist()  # else ns become ints


def _rank_table(keys: list[Key]) -> Ranking:
    major = _rank_key(keys[0])
    columns = [major.labels]
    for minor in map(_rank_key, keys[1:]):
        count = np.uint64(len(minor.labels))
        pairs = (major.ranks.astype(np.uint64) * count)[major.numbers]
        pairs += minor.ranks.astype(np.uint32)[minor.numbers]
        major = _rank_key(Key(pairs))
        majors, minors = np.divmod(major.labels, count)
        columns = [*(column[majors] for column in columns), minor.labels[minors]]
    tuples = zip(*map(_as_objects, columns), strict=True)
    return major._replace(labels=np.fromiter(tuples, object, len(columns[0])))


def _remedy(groups: Any, rows: int) -> str:
    """The end of a message, for the usual ways in which groups come to have the wrong shape."""
    if isinstance(groups, Iterator):
        return ", such as list(groups)"
    listed = isinstance(groups, list | tuple) and len(groups) > 0
    lookup = ". No column is looked up by its name, so pass the values, such as "
    if isinstance(groups, str):
        return f"{lookup}frame[{groups!r}]"
    if listed and len(groups) < rows and len(groups) <= 5 and {*map(type, groups)} == {str}:
        return f"{lookup}frame[{list(groups)!r}]"
    several = ", or several keys as the columns of a table"
    if isinstance(groups, Mapping):
        if all(np.shape(key) == (rows,) for key in groups.values()):
            return f"{several}, such as list(zip(*groups.values()))"
    elif listed and all(hasattr(key, "__len__") and len(key) == rows for key in groups):
        return f"{several}, such as list(zip(*groups))"
    elif getattr(groups, "shape", ())[1:] == (rows,):
        return f"{several}, such as np.asanyarray(groups).T"
    return several


def find_groups(groups: Any, rows: int) -> Groups:
    keys, is_table = read_keys(groups)
    if not keys or any(key.values.shape != (rows,) for key in keys):
        shape = np.shape(groups) if is_table else keys[0].values.shape
        raise LinAlgError(
            f"groups has shape {shape}, but a series of y has shape ({rows},): pass one label for "
            f"each row{_remedy(groups, rows)}"
        )
    values = keys[0].values
    plain = not is_table and not keys[0].labels_at and not keys[0].zone
    plain = plain and values.dtype.kind not in "OT"
    if plain and (bounds := _run_starts(values, None)) is not None:
        labels = values[bounds[:-1]]
        check_present(labels)
        return Groups(labels, bounds, None)
    numbers, ranks, labels = _rank_table(keys) if is_table else _rank_key(keys[0])
    return Groups(labels, *sort_rows(numbers, ranks, len(labels)))
