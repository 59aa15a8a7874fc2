"""Cuts the operands of a lazy call along one grid of blocks, and builds graphs on that grid."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import accumulate, pairwise, product
from typing import Any, NamedTuple, TypeAlias

import dask
import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph
from dask.utils import parse_bytes

from .._inputs.arrays import Array, DType
from .._inputs.shapes import Shape
from .keys import key
from .operands import Operand

Lazy: TypeAlias = da.Array
Axes: TypeAlias = tuple[str, ...]  # the names of an array's axes, as `da.blockwise` takes them
Chunks: TypeAlias = tuple[int, ...]
Task: TypeAlias = Callable[..., Any]
Index: TypeAlias = tuple[int, ...]

# A merge is cheap beside the scheduling of its task, so the tree is broad and shallow.
_FAN_IN = 16
_MANY_SERIES = 48  # of one block; from so many on, the kernels factor their design only once


class Spanning(NamedTuple):
    """An operand, and the names of the axes that follow its batch axes."""

    array: Operand
    core: Axes


def _common_chunks(length: int, chunkings: Sequence[Chunks], least: int = 1) -> Chunks:
    """Cut wherever any of them does, unless that leaves a chunk shorter than `least`."""
    edges = [0]
    for edge in sorted({edge for chunks in chunkings for edge in accumulate(chunks)}):
        if edges[-1] + least <= edge <= length - least:
            edges.append(edge)
    return tuple(stop - start for start, stop in pairwise([*edges, length]))


def _row_chunks(m: int, n: int, operands: Sequence[tuple[Lazy, Axes]], held: int | None) -> Chunks:
    """`held` is as in `_joined`, or None if the series share no design."""
    # An operand no larger than another's block, such as a shared design, is cheaper to join up.
    block = max((math.prod(array.chunksize) for array, _ in operands), default=0)
    large = [(array, axes) for array, axes in operands if array.size > block]
    # With fewer rows, a triangle would be larger than the rows that it stands for.
    chunks = _common_chunks(m, _chunkings(large, "rows", m), least=n + 1)
    return chunks if held is None or len(chunks) < 2 else _joined(chunks, held, large)


def _joined(chunks: Chunks, held: int, operands: Sequence[tuple[Lazy, Axes]]) -> Chunks:
    """Join the chunks of series that share a design, since a fit of more rows at once is faster.

    They are joined as far as a block stays within Dask's chunk size. They become one if a series
    has no more rows than the numbers that would be `held` for it while its triangles merge.
    """
    row_bytes = sum(
        array.itemsize * math.prod(array.chunksize) // array.chunksize[axes.index("rows")]
        for array, axes in operands
        if "rows" in axes
    )
    room = parse_bytes(dask.config.get("array.chunk-size")) // max(row_bytes, 1)
    if sum(chunks) <= held:
        return (sum(chunks),)
    joined = [0]
    for length in chunks:
        if joined[-1] and joined[-1] + length > room:
            joined.append(0)
        joined[-1] += length
    return tuple(joined)


def _chunkings(operands: Sequence[tuple[Lazy, Axes]], axis: str, length: int) -> list[Chunks]:
    by_axis = [dict(zip(axes, array.chunks, strict=True)) for array, axes in operands]
    return [chunks[axis] for chunks in by_axis if axis in chunks and sum(chunks[axis]) == length]


def _without_repeats(array: Operand, axes: Axes, lengths_in_b: dict[str, int]) -> Operand:
    """Undo `np.broadcast_to` along the axes that b spans, since Dask would copy every repeat."""
    if isinstance(array, da.Array) or not array.ndim or np.ma.isMaskedArray(array):
        return array
    repeats = [
        stride == 0 and not axis.startswith("rows") and lengths_in_b.get(axis) == length
        for axis, length, stride in zip(axes, array.shape, array.strides, strict=True)
    ]
    return array[tuple(slice(1 if repeat else None) for repeat in repeats)]


class Grid:
    """The blocks of a problem: along its batch axes, the columns of a matrix b, and its rows.

    Between the operands and the fields of the result, each block of a Dask array is one Python
    object: a list of partial QRs, or a dict of fields. Its axes are the outer ones, the rows, and
    those that are never split: the columns, the keys, and any further axes of an image's rows.
    """

    def __init__(
        self,
        batch: Shape,
        operands: Mapping[str, Spanning],
        *,
        whole_rows: bool,
        results: Sequence[Array] = (),
        own_triangles: bool = False,
        unmoved: Mapping[str, tuple[Lazy, int]] | None = None,
    ) -> None:
        """`results` are the fields of an empty batch, whose size limits that of a block.

        `own_triangles` says that gaps or weights may give each series one, even with one design.
        `unmoved` has operands as they were before their rows were put last, and where those were.
        """
        self.batch: Axes = tuple(f"batch{axis}" for axis in range(len(batch)))
        named = {}
        for name, (array, core) in operands.items():
            axes = self.batch + core
            named[name] = array, axes[len(axes) - array.ndim :]
        b, b_axes = named["b" if "b" in named else "y"]
        lengths_in_b = dict(zip(b_axes, b.shape, strict=True))
        self.sides: Axes = ("sides",) if "sides" in b_axes else ()
        self.outer = self.batch + self.sides  # blocks along these are independent problems
        further_rows = (axis for axis in b_axes if axis.startswith("rows") and axis != "rows")
        self._inner = ("rows", "columns", "keys", *further_rows)

        lazy = [(array, axes) for array, axes in named.values() if isinstance(array, da.Array)]
        lengths = zip(self.outer, batch + b.shape[-1:] * len(self.sides), strict=True)
        self.chunks = {
            axis: _common_chunks(length, _chunkings(lazy, axis, length)) for axis, length in lengths
        }
        m = lengths_in_b["rows"]
        self.chunks["rows"] = (m,)
        if not whole_rows:
            a = _without_repeats(*named["a"], lengths_in_b)
            series = math.prod(max(self.chunks[axis]) for axis in self.outer)
            n, held = a.shape[-1], None
            if math.prod(a.shape[:-2]) == 1 and series >= _MANY_SERIES:
                held = _FAN_IN * (n + 1) ** (2 if own_triangles else 1)
            self.chunks["rows"] = _row_chunks(m, n, lazy, held)
        if not self.splits_rows:
            self._limit_blocks(lazy, results)

        self._operands: list[Any] = []
        for name, (array, axes) in named.items():
            if unmoved and name in unmoved:
                self._operands += [self._cut_and_move(*unmoved[name], axes), axes]
                continue
            slim = array if name in ("b", "y") else _without_repeats(array, axes, lengths_in_b)
            self._operands += [self._cut(slim, axes), axes]

    def _limit_blocks(self, lazy: Sequence[tuple[Lazy, Axes]], results: Sequence[Array]) -> None:
        """Cut the batch finer where joined rows, or results, would make chunks too large."""
        limit = parse_bytes(dask.config.get("array.chunk-size"))
        sizes = [result.itemsize * math.prod(result.shape[1:]) for result in results]
        for array, axes in lazy:
            limit = max(limit, array.itemsize * math.prod(array.chunksize))
            lengths = dict(zip(axes, array.shape, strict=True))
            if math.prod(lengths.pop(axis, 1) for axis in self.outer) > 1:
                sizes.append(array.itemsize * math.prod(lengths.values()))
        systems = max(1, limit // max([1, *sizes]))
        for axis in reversed(self.outer):
            longest, length = max(self.chunks[axis]), sum(self.chunks[axis])
            if longest > systems:  # cut evenly, as Zarr wants
                longest = math.ceil(longest / math.ceil(longest / systems))
                (self.chunks[axis],) = da.core.normalize_chunks(longest, (length,))
            systems //= max(longest, 1)

    @property
    def splits_rows(self) -> bool:
        return len(self.chunks["rows"]) > 1

    def _cut(self, array: Operand, axes: Axes) -> Lazy:
        chunks = tuple(
            (length,) if length == 1 or axis not in self.chunks else self.chunks[axis]
            for axis, length in zip(axes, array.shape, strict=True)
        )
        if not array.size:  # Dask declines to rechunk some empty arrays
            return da.zeros(array.shape, dtype=array.dtype, chunks=chunks)
        if isinstance(array, da.Array):
            # The peer-to-peer method sends bare buffers, without their masks.
            return array.rechunk(chunks, method="tasks")
        return da.from_array(array, chunks, name=key("array", array, chunks), asarray=False)

    def _cut_and_move(self, array: Lazy, place: int, axes: Axes) -> Lazy:
        """Cut an array before its rows go last, or joining its chunks would transpose them."""
        order = list(axes[:-1])
        order.insert(len(axes) + place, axes[-1])
        moved: Lazy = np.moveaxis(self._cut(array, tuple(order)), place, -1)
        return moved

    def map(self, label: str, task: Task) -> Lazy:
        """The objects `task(*operands)`. Dask fuses each with the making of its operands."""
        axes = self.outer + self._inner
        spanned = {axis for names in self._operands[1::2] for axis in names}
        return da.blockwise(
            task, axes, *self._operands, name=key(label, task, self._operands),
            new_axes={axis: 1 for axis in axes if axis not in spanned},
            adjust_chunks={axis: self.chunks.get(axis, (1,)) for axis in axes},
            align_arrays=False, meta=np.empty((0,) * len(axes), object),
        )  # fmt: skip

    def _blocks(self, axes: Axes) -> list[Index]:
        return list(product(*(range(len(self.chunks[axis])) for axis in axes)))

    def reduce_rows(self, objects: Lazy, label: str, join: Task, finish: Task) -> Lazy:
        """A tree of `join`, each on a list of neighbours along the rows, with `finish` on top."""
        while objects.numblocks[-3] > _FAN_IN:
            objects = self._level(objects, "merge", join)
        return self._level(objects, label, partial(_join_and_finish, join, finish))

    def _level(self, objects: Lazy, label: str, join: Task) -> Lazy:
        name, count = key(label, objects, join), objects.numblocks[-3]
        groups = [range(count)[start : start + _FAN_IN] for start in range(0, count, _FAN_IN)]
        tasks = {
            (name, *block, row, 0, 0): (join, [(objects.name, *block, i, 0, 0) for i in group])
            for block in self._blocks(self.outer)
            for row, group in enumerate(groups)
        }
        chunks = (*objects.chunks[:-3], (1,) * len(groups), (1,), (1,))
        return _array(name, tasks, chunks, np.dtype(object), objects)

    def field(
        self,
        results: Lazy,
        field: str | int,
        axes: tuple[str | int, ...],
        dtype: DType,
        check: Lazy | None = None,
    ) -> Lazy:
        """The array made of one entry of each block's dict, which waits for `check` to pass.

        A number among `axes` is the length of an axis that every block holds whole.
        """
        name = key(field if isinstance(field, str) else "member", results, field, check)
        checks = [] if check is None else [check]
        pick, waits = partial(_pick, field), [(check.name,) for check in checks]
        chunks = tuple(self.chunks[axis] if isinstance(axis, str) else (axis,) for axis in axes)
        tasks = {}
        for block in product(*(range(len(along)) for along in chunks)):
            position = dict(zip(axes, block, strict=True))
            source = (results.name, *(position.get(axis, 0) for axis in self.outer + self._inner))
            tasks[name, *block] = (pick, source, *waits)
        return _array(name, tasks, chunks, dtype, results, *checks)

    def gather(self, results: Lazy, field: str, task: Task) -> Lazy:
        """One call of `task`, on the first batch index of each block and one entry of its dict."""
        entries = self.field(results, field, self.batch, np.dtype(object))
        starts = [[0, *accumulate(self.chunks[axis][:-1])] for axis in self.batch]
        keys = [(entries.name, *block) for block in self._blocks(self.batch)]
        name = f"check-{entries.name}"
        tasks = {(name,): (partial(task, list(product(*starts))), keys)}
        return _array(name, tasks, (), np.dtype(object), entries)


def _join_and_finish(join: Task, finish: Task, objects: list[Any]) -> Any:
    return finish(join(objects))


def _pick(field: str | int, result: dict[str | int, Any], *_checks: None) -> Any:
    return result[field]


def _array(
    name: str, tasks: dict[Any, Any], chunks: tuple[Chunks, ...], dtype: DType, *inputs: Lazy
) -> Lazy:
    graph = HighLevelGraph.from_collections(name, tasks, dependencies=inputs)
    return da.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), dtype))
