"""QR factorisations to keep and use often."""

from typing import Any, SupportsIndex

import numpy as np
from numpy.linalg import LinAlgError
from numpy.typing import ArrayLike

from .._factor import SlogdetResult
from .._inputs.alignment import BARE, Labels, check_labels, labelled_axes, with_roles
from .._inputs.arrays import Array, DType, as_array, working_type
from .._inputs.kept_labels import load_labels, store_labels
from .._inputs.options import check_flag
from .._inputs.shapes import Shape, check_matrices, match_sides
from .._kernels.entry import calls, vector_calls
from .._runtime.blocks import blocks, part
from .._runtime.pickling import check_version
from .._runtime.threads import check_workers
from .factor_adjoint import solve_adjoint, solve_basic_adjoint
from .factor_checks import check_factors
from .factor_determinant import slogdet_of
from .factored_rank import ALL_SOUND, Verdict, judge_factors, solve_basic
from .singular import OnSingular, check_on_singular, singular_error

_FORMAT_VERSION = 1


class Factorization:
    """The QR factorisation of a batch of matrices, as `factor` returns it. It can be pickled.

    Attributes
    ----------
    packed : ndarray, shape (..., m, n)
        R on and above the diagonal and the reflectors below it, as from LAPACK's ``geqrf``.
    tau : ndarray, shape (..., min(m, n))
        The reflectors' scalar factors.
    perm : ndarray, shape (..., n), or None
        The order of the columns, if they were pivoted.

    Examples
    --------
    >>> factors = hh.factor([[2, 1], [1, 3]])
    >>> factors.solve([4, 7])
    array([1., 2.])
    >>> factors.q() @ factors.r
    array([[2., 1.],
           [1., 3.]])
    """

    _verdict: Verdict | None = None  # kept from the first solve
    _labels: Labels = ()  # those of the matrix as it was given

    def __init__(self, packed: Array, tau: Array, perm: Array | None) -> None:
        self._packed, self._tau, self._perm = check_factors(packed, tau, perm)

    @property
    def packed(self) -> Array:
        return self._packed

    @property
    def tau(self) -> Array:
        return self._tau

    @property
    def perm(self) -> Array | None:
        return self._perm

    @property
    def r(self) -> Array:
        """The upper triangular factor, of shape (..., min(m, n), n), as a new array."""
        top = self._packed[..., : self._tau.shape[-1], :]
        return np.triu(top) if top.size else top.copy()  # triu makes a mask even for no matrix

    def q(self, complete: bool = False, *, workers: SupportsIndex | None = None) -> Array:
        """Form Q, with min(m, n) columns or, if `complete`, with m.

        Examples
        --------
        >>> hh.factor([[3], [4]]).q()
        array([[-0.6],
               [-0.8]])
        """
        packed = self._packed
        batch, (m, n) = packed.shape[:-2], packed.shape[-2:]
        columns = m if check_flag(complete, "complete") else min(m, n)
        if 0 in (*batch, columns):
            return _nothing((*batch, m, columns), packed.dtype, workers)
        # Shifted views of one line make the identity, which would otherwise be as large as Q.
        line = np.zeros(m + columns + 1, packed.dtype)
        line[m] = 1
        step = line.itemsize
        identity = np.ndarray((m, columns), line.dtype, line, m * step, (-step, step))
        return self._multiply(identity, batch, False, False, workers)

    def apply_q(
        self,
        c: ArrayLike,
        *,
        adjoint: bool = False,
        vector: bool | None = None,
        workers: SupportsIndex | None = None,
    ) -> Array:
        """Multiply `c`, of shape (..., m) or (..., m, k), by the full Q or Qᴴ without forming it.

        `vector` and `workers` are as in `householder.solve`.

        Examples
        --------
        >>> hh.factor([[3], [4]]).apply_q([3, 4], adjoint=True).round(9) + 0
        array([-5.,  0.])
        """
        given, c = c, as_array(c, "c")
        batch, vector = match_sides(self._packed.shape, c.shape, vector, ("a", "c"))
        adjoint = check_flag(adjoint, "adjoint")
        # Without `adjoint` the rows of c meet the columns of Q, which have no labels.
        self._check_order(given, "c", "rows" if adjoint else "basis", vector)
        return self._multiply(c, batch, vector, adjoint, workers)

    def _check_order(self, sides: Any, name: str, role: str, vector: bool) -> None:
        """Compare the labels of `sides`, if it has any, with those of the matrix."""
        if self._labels:
            core = (role,) if vector else (role, "sides")
            apart = "rows" if role == "columns" else "columns"
            own = [label for label in self._labels if label[0] != apart]
            check_labels(with_roles(labelled_axes(sides, name), core), own)

    def _multiply(
        self,
        c: Array,
        batch: tuple[int, ...],
        vector: bool,
        adjoint: bool,
        workers: SupportsIndex | None,
    ) -> Array:
        m, steps = self._packed.shape[-2], self._tau.shape[-1]
        dtype, sides = working_type(self._packed.dtype, c.dtype), () if vector else c.shape[-1:]
        product = np.empty((*batch, m, *sides), dtype)
        calls.apply(
            "apply_q", dtype, batch, m, steps, 1 if vector else sides[0], workers, a=self._packed,
            tau=self._tau, b=c, x=product, vector=vector, adjoint=adjoint,
        )  # fmt: skip
        return product

    def solve(
        self,
        b: ArrayLike,
        *,
        adjoint: bool = False,
        vector: bool | None = None,
        on_singular: OnSingular = "raise",
        workers: SupportsIndex | None = None,
    ) -> Array:
        """Solve ``a @ x = b``, by least squares if `a` is tall.

        The other arguments are those of `householder.solve`. A system is singular if R, with
        columns of unit length, is too ill-conditioned by the default rule of `lstsq`.

        `adjoint` solves ``aᴴ @ x = b`` instead, for the x of least norm if `a` is tall. Where
        ``on_singular="zero"`` sets a column's unknown to 0, that leaves out the column's equation.

        Rows cannot be equilibrated once factored, so this loses accuracy where they differ
        greatly in scale. `householder.solve` does not.

        Examples
        --------
        >>> hh.factor([[1, 0], [1, 1], [1, 2]]).solve([1, 3, 5])
        array([1., 2.])
        >>> hh.factor([[3], [4]]).solve([25], adjoint=True)
        array([3., 4.])
        """
        check_on_singular(on_singular)
        adjoint = adjoint is not False and check_flag(adjoint, "adjoint")
        if self._verdict is ALL_SOUND and self._perm is None and vector is None and not adjoint:
            x: Array | None = vector_calls.solve_factored(self._packed, self._tau, b, workers)
            if x is not None:
                return x
        given, b, shape = b, as_array(b, "b"), self._packed.shape
        if shape[-2] < shape[-1]:
            raise LinAlgError(
                f"a has shape {shape}, which is wide (b has shape {b.shape}); use lstsq for its "
                f"{'adjoint' if adjoint else 'solution'}"
            )
        if adjoint:
            shape = (*shape[:-2], shape[-1], shape[-2])
        batch, vector = match_sides(
            shape, b.shape, vector, ("a's adjoint" if adjoint else "a", "b")
        )
        self._check_order(given, "b", "columns" if adjoint else "rows", vector)
        (m, n), dtype = shape[-2:], working_type(self._packed.dtype, b.dtype)
        sides = () if vector else b.shape[-1:]
        if 0 in (*batch, *self._tau.shape[-1:]):
            return _nothing((*batch, n, *sides), dtype, workers)
        if self._verdict is None:
            self._verdict = judge_factors(self._packed, self._tau, workers)
        singular, unsound = self._verdict
        if singular is not None and on_singular == "raise":
            raise singular_error(np.broadcast_to(singular, batch))
        x = np.empty((*batch, n, *sides), dtype)
        columns, by_columns = (x[..., None], b[..., None]) if vector else (x, b)
        if x.size and adjoint:
            solve_adjoint(self._packed, self._tau, self._perm, by_columns, columns, workers)
        elif x.size:
            calls.apply(
                "solve", dtype, batch, m, n, 1 if vector else sides[0], workers, a=self._packed,
                tau=self._tau, order=self._perm, b=b, x=x, vector=vector, adjoint=True,
            )  # fmt: skip
        if unsound is not None:
            # On Windows, casting NaN as a scalar can leave a floating-point flag raised.
            np.copyto(columns, np.array(np.nan).astype(dtype), where=unsound[..., None, None])
        if singular is not None and on_singular == "zero" and x.size:
            self._solve_singular(by_columns, columns, singular, adjoint, workers)
        return x

    def _solve_singular(
        self, b: Array, x: Array, singular: Array, adjoint: bool, workers: SupportsIndex | None
    ) -> None:
        """Overwrite the singular systems' x with their basic solutions."""
        (m, n), singular = self._packed.shape[-2:], np.broadcast_to(singular, x.shape[:-2])
        size = ((m + n) * b.shape[-1] + n * n) * x.itemsize
        for block in blocks(singular.shape, size * (3 if adjoint else 1)):
            if (marks := part(singular, block, 0)).any():
                packed, tau = part(self._packed, block, 2), part(self._tau, block, 1)
                perm = None if self._perm is None else part(self._perm, block, 1)
                sides, out = part(b, block, 2), part(x, block, 2)
                if adjoint:
                    basic = np.empty_like(out)
                    solve_basic_adjoint(packed, tau, perm, sides, basic, workers)
                else:
                    basic = _unchecked(packed, tau, perm)._solve_basic(sides, marks.shape, workers)
                out[marks] = basic[marks]

    def _solve_basic(self, b: Array, batch: Shape, workers: SupportsIndex | None) -> Array:
        """The solutions with 0 for the unknowns that cannot be determined."""
        m, n = self._packed.shape[-2:]
        c = self._multiply(b, batch, False, True, workers)[..., :n, :]
        x = solve_basic(self.r, c, m, workers)[0]
        if self._perm is not None:
            np.put_along_axis(x, np.broadcast_to(self._perm[..., None], x.shape), x.copy(), -2)
        return x

    def slogdet(self) -> SlogdetResult:
        """Return the sign and the logarithm of the modulus of each determinant, as NumPy does.

        Like `Factorization.solve`, and unlike `householder.solve`, this loses accuracy where rows
        differ greatly in scale.

        Examples
        --------
        >>> sign, logabsdet = hh.factor([[0, 2], [3, 0]]).slogdet()
        >>> print(sign, np.exp(logabsdet).round(9))
        -1.0 6.0
        """
        shape = self._packed.shape
        if shape[-2] != shape[-1]:
            raise LinAlgError(f"a has shape {shape}, but only a square matrix has a determinant")
        return slogdet_of(self._packed, self._tau, self._perm)

    def __repr__(self) -> str:
        packed, pivoting = self._packed, self._perm is not None
        return f"Factorization(shape={packed.shape}, dtype={packed.dtype}, pivoting={pivoting})"

    def __getstate__(self) -> dict[str, Any]:
        state = {
            "version": _FORMAT_VERSION,
            "packed": self._packed,
            "tau": self._tau,
            "perm": self._perm,
        }
        # A release that knows no labels passes over them, so they need no new version.
        return {**state, "labels": store_labels(self._labels)} if self._labels else state

    def __setstate__(self, state: dict[str, Any]) -> None:
        check_version(state, "Factorization", _FORMAT_VERSION)
        names = ("packed", "tau", "perm")
        if missing := [name for name in names if name not in state]:
            raise ValueError(f"this pickled Factorization is damaged: it lacks {missing}")
        self._packed, self._tau, self._perm = check_factors(*(state[name] for name in names))
        self._verdict, self._labels = None, load_labels(state.get("labels", {}), "Factorization")


def _unchecked(packed: Array, tau: Array, perm: Array | None) -> Factorization:
    """A Factorization of arrays of our own making, where checks would only slow a small call."""
    factors = Factorization.__new__(Factorization)
    factors._packed, factors._tau, factors._perm = packed, tau, perm
    return factors


def _nothing(shape: Shape, dtype: DType, workers: SupportsIndex | None) -> Array:
    """A result with no entries, or the zeros that solve no equations."""
    if workers is not None:
        check_workers(workers)
    return np.zeros(shape, dtype)


def factor(
    a: ArrayLike,
    *,
    pivoting: bool = False,
    overwrite_a: bool = False,
    workers: SupportsIndex | None = None,
) -> Factorization:
    """Factor each matrix as QR, to solve with or multiply by many times.

    Parameters
    ----------
    a : array_like, shape (..., m, n)
        The matrices.
    pivoting : bool
        Take the longest remaining column at each step.
    overwrite_a : bool
        Factor in `a`'s own memory, if it is a writable C- or F-ordered array of float32, float64,
        complex64 or complex128. Any other `a` is left as it is.
    workers : int, optional
        The most threads to use.

    Returns
    -------
    Factorization

    Examples
    --------
    >>> hh.factor([[1, 3], [0, 4]], pivoting=True).perm
    array([1, 0])
    """
    pivoting, overwrite_a = check_flag(pivoting, "pivoting"), check_flag(overwrite_a, "overwrite_a")
    given, a = a, as_array(a, "a")
    check_matrices(a.shape)
    batch, (m, n), dtype = a.shape[:-2], a.shape[-2:], working_type(a.dtype, a.dtype)
    if overwrite_a and a.dtype == dtype and a.flags.behaved and a.flags.forc:
        packed = a
    else:
        packed = np.empty(a.shape, dtype, order="C" if batch else "F")
    tau = np.empty((*batch, min(m, n)), dtype)
    perm = np.empty((*batch, n), np.int64) if pivoting else None
    calls.factor(dtype, batch, m, n, workers, a=a, packed=packed, tau=tau, order=perm)
    factors = _unchecked(packed, tau, perm)
    if type(given) not in BARE:
        factors._labels = with_roles(labelled_axes(given, "a"), ("rows", "columns"))
    return factors
