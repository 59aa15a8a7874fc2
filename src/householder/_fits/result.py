"""The result of a fit: its fields, the tests that follow from them, and how it prints."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from importlib import import_module
from typing import Any, Literal, SupportsFloat, SupportsIndex, overload

import numpy as np
from numpy.typing import ArrayLike

from .._inputs.arrays import Array
from .._inputs.options import check_real
from .._inputs.times import Time
from .._runtime.pickling import check_version
from .._runtime.printing import describe
from .predictions.edits import following_edits
from .predictions.evaluation import Predictor, check_predictor, predict
from .predictions.terms import Terms, terms_from

LAID_OUT_AS_Y = ("residuals", "leverage", "robust_weights")
_FORMAT_VERSION = 2
_ASK_FOR_ERRORS = "standard errors: fit with stderr=True (fit_bounded has none)"


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Fit:
    """The result of `fit` and its relatives. It can be pickled.

    A field that was not asked for, or does not apply, is None.

    Attributes
    ----------
    coef : ndarray, shape (..., n)
        The coefficients; NaN where no row is left.
    rss : ndarray, shape (...)
        The weighted sum of squared residuals, without the ridge term.
    rank : ndarray, shape (...)
        The rank of the weighted design, with its ridge rows if any; -1 for NaN or Inf in it.
    nobs : ndarray, shape (...)
        The rows used.
    stderr : ndarray, shape (..., n), or None
    cov : ndarray, shape (..., n, n), or None
        The standard errors and covariance of the coefficients. NaN for a coefficient that a short
        rank leaves undetermined and, unless they are "unscaled", where `dof` is 0. Where y is
        fitted exactly, they are at least what rounding could do to each coefficient.
    residuals : ndarray, laid out as y is once broadcast, or None
        y less the fitted values, not weighted; NaN where the row's a or y is missing.
    leverage : ndarray, laid out as `residuals`, or None
        The diagonal of the hat matrix, with weights and ridge; 0 for a row left out.
    r2 : ndarray, shape (...), or None
        One less `rss` over the weighted sum of squares of y about its mean; NaN if y is constant
        to a few roundings.
    converged, iterations : ndarray, shape (...), or None
        Of the iterative fits.
    scale : ndarray, shape (...), or None
    robust_weights : ndarray, laid out as `residuals`, or None
        Of a robust loss: the scale of the residuals, and each row's final factor from 0 to 1.

    Examples
    --------
    >>> hh.fit([[1, 0], [1, 1], [1, 2]], [1, 2, 4])
    Fit of 2 coefficients
        coef: [0.833333 1.5     ]
         rss: 0.166667
        rank: 2
        nobs: 3
    """

    coef: Array
    rss: Array
    rank: Array
    nobs: Array
    stderr: Array | None = None
    cov: Array | None = None
    residuals: Array | None = None
    leverage: Array | None = None
    r2: Array | None = None
    converged: Array | None = None
    iterations: Array | None = None
    scale: Array | None = None
    robust_weights: Array | None = None
    # These are fields, or dask.compute would drop them when it rebuilds a Fit.
    _normal: bool | None = None
    _terms: Terms | None = None
    _coef: Array | None = None  # these five are those of a Predictor
    _axis: Array | None = None
    _factor: Array | None = None
    _deviation: Array | None = None
    _sensitivity: Array | None = None
    _returned: Array | None = None  # beside `_coef`, a copy of `coef`, which shows later edits

    def __init__(
        self, coef: Array, rss: Array, rank: Array, nobs: Array, stderr: Array | None = None,
        cov: Array | None = None, residuals: Array | None = None, leverage: Array | None = None,
        r2: Array | None = None, converged: Array | None = None, iterations: Array | None = None,
        scale: Array | None = None, robust_weights: Array | None = None,
        _normal: bool | None = None, _terms: Terms | None = None, _coef: Array | None = None,
        _axis: Array | None = None, _factor: Array | None = None, _deviation: Array | None = None,
        _sensitivity: Array | None = None, _returned: Array | None = None,
    ) -> None:  # fmt: skip
        # A frozen dataclass would make a call for each field, which a small fit would feel.
        own = vars(self)
        own["coef"], own["rss"], own["rank"], own["nobs"] = coef, rss, rank, nobs
        own["stderr"], own["cov"], own["r2"] = stderr, cov, r2
        own["residuals"], own["leverage"] = residuals, leverage
        own["converged"], own["iterations"] = converged, iterations
        own["scale"], own["robust_weights"] = scale, robust_weights
        own["_normal"], own["_terms"], own["_coef"] = _normal, _terms, _coef
        own["_axis"], own["_factor"], own["_deviation"] = _axis, _factor, _deviation
        own["_sensitivity"], own["_returned"] = _sensitivity, _returned

    @property
    def dof(self) -> Array:
        """The residual degrees of freedom, ``nobs - rank``.

        Examples
        --------
        >>> print(hh.fit([[1, 0], [1, 1], [1, 2]], [1, 2, 4]).dof)
        1
        """
        return _kept_as_array(self.nobs - self.rank)

    @property
    def tvalues(self) -> Array:
        """``coef / stderr``.

        Examples
        --------
        >>> hh.fit([[1, 0], [1, 1], [1, 2]], [1, 2, 4], stderr=True).tvalues.round(3)
        array([2.236, 5.196])
        """
        if self.stderr is None:
            raise _NoErrors(f"tvalues and pvalues need {_ASK_FOR_ERRORS}")
        if in_blocks := getattr(self.coef, "map_blocks", None):  # lazy tasks must be quiet too
            return _kept_as_array(in_blocks(_quiet_ratio, self.stderr, dtype=self.coef.dtype))
        return _quiet_ratio(self.coef, self.stderr)

    @property
    def pvalues(self) -> Array:
        """Two-sided, by Student's t with `dof` degrees of freedom. It needs SciPy.

        They are float64 in every type. Unscaled and robust errors take the normal law. A complex
        t counts by its modulus.

        Examples
        --------
        >>> line = hh.fit([[1, 0], [1, 1], [1, 2]], [1, 2, 4], stderr=True)
        >>> line.pvalues.round(3)
        array([0.268, 0.121])
        """
        tail = -abs(self.tvalues).astype(np.float64)  # single precision ends at t = 14
        special = _special_functions("pvalues")
        if has_normal_law(self):
            return _kept_as_array(2 * special.ndtr(tail))
        return _kept_as_array(2 * special.stdtr(self.dof[..., None].astype(tail.dtype), tail))

    def conf_int(self, alpha: SupportsFloat = 0.05) -> Array:
        """Intervals that hold each coefficient with probability ``1 - alpha``. It needs SciPy.

        They have shape (..., n, 2), and follow the same law as `pvalues`. About a complex
        coefficient the region is a disc, and they are the two ends of its diameter along the reals.

        Examples
        --------
        >>> hh.fit([[1, 0], [1, 1], [1, 2]], [1, 2, 4], stderr=True).conf_int().round(2)
        array([[-3.9 ,  5.57],
               [-2.17,  5.17]])
        """
        if self.stderr is None:
            raise ValueError(f"conf_int needs {_ASK_FOR_ERRORS}")
        if not 0 < (alpha := check_real(alpha, "alpha")) < 1:
            raise ValueError(
                f"alpha must lie between 0 and 1, not {alpha}: for 95% intervals, pass alpha=0.05"
            )
        _special_functions("conf_int")
        arrays = self.coef[..., None], self.stderr[..., None], self.dof[..., None, None]
        settings = alpha, has_normal_law(self)
        if in_blocks := getattr(arrays[0], "map_blocks", None):
            chunks, meta = (*self.coef.chunks, (2,)), arrays[0]._meta  # type: ignore[attr-defined]
            lazy = in_blocks(_intervals, *arrays[1:], *settings, chunks=chunks, meta=meta)
            return _kept_as_array(lazy)
        return _intervals(*arrays, *settings)

    @overload
    def predict(
        self,
        a: ArrayLike | Time | Sequence[Time],
        *,
        stderr: Literal[False] = False,
        axis: SupportsIndex = -1,
    ) -> Array: ...
    @overload
    def predict(
        self,
        a: ArrayLike | Time | Sequence[Time],
        *,
        stderr: Literal[True],
        axis: SupportsIndex = -1,
    ) -> tuple[Array, Array]: ...
    @overload
    def predict(
        self, a: ArrayLike | Time | Sequence[Time], *, stderr: bool, axis: SupportsIndex = -1
    ) -> Array | tuple[Array, Array]: ...
    def predict(
        self,
        a: ArrayLike | Time | Sequence[Time],
        *,
        stderr: bool = False,
        axis: SupportsIndex = -1,
    ) -> Array | tuple[Array, Array]:
        """Evaluate a linear model at new rows. A lazy Fit does so lazily.

        Parameters
        ----------
        a : array_like, shape (..., p, n)
            The new rows, whose batch axes broadcast against those of `coef`. After `fit_poly` it
            is x, of shape (..., p), which holds dates or durations if the fit's x did.
        stderr : bool
            Also return the standard errors of the values, of the kind that `cov` has. The fit
            must have been made with `cov`.
        axis : int
            The axis of the result that holds the rows. Unless it is the last, a polynomial's x is
            1-D or has as many axes as the result.

        Returns
        -------
        values : ndarray, shape (..., p)
            NaN for a row with a missing entry. They are the same under ``undetermined="nan"``.
        errors : ndarray, shape (..., p)
            Only with `stderr`. NaN also for a row that the data do not determine.

        Examples
        --------
        >>> line = hh.fit([[1, 0], [1, 1], [1, 2]], [1, 2, 4], cov=True)
        >>> values, errors = line.predict([[1, 1], [1, 3]], stderr=True)
        >>> print(values.round(3), errors.round(3))
        [2.333 5.333] [0.236 0.624]
        >>> hh.fit_poly([2020, 2021, 2022], [3, 5, 7], 1).predict([2025])
        array([13.])
        """
        coef = self.coef if self._coef is None else self._coef
        predictor = Predictor(coef, self._axis, self._factor, self._deviation, self._sensitivity)
        terms, stderr = check_predictor(self._terms, predictor, stderr)
        if self._returned is not None:
            predictor = following_edits(terms, predictor, self.coef, self._returned, stderr)
        if hasattr(predictor.coef, "map_blocks"):
            lazy = import_module("householder._dask.predictions")
            return lazy.predict(terms, predictor, a, stderr, axis)  # type: ignore[no-any-return]
        return predict(terms, predictor, a, stderr, axis)

    def __repr__(self) -> str:
        return describe(self, public_arrays_of(self))

    def __getstate__(self) -> dict[str, Any]:
        terms = self._terms and self._terms.as_state()
        return {**vars(self), "_terms": terms, "version": _FORMAT_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = {"version": 1, **state}  # the first format had no number, and no terms
        check_version(state, "Fit", _FORMAT_VERSION)
        del state["version"]
        terms = state.get("_terms")
        vars(self).update(state, _terms=None if terms is None else terms_from(terms))


class _NoErrors(ValueError, AttributeError):
    """Also an AttributeError, so that `hasattr` and `inspect` can look a Fit over."""


_PUBLIC = tuple(field.name for field in fields(Fit) if not field.name.startswith("_"))
_PRIVATE_ARRAYS = tuple(f"_{name}" for name in (*Predictor._fields, "returned"))


def public_arrays_of(fit: Fit) -> dict[str, Array]:
    """The public fields that are not None."""
    return {name: array for name in _PUBLIC if (array := getattr(fit, name)) is not None}


def arrays_of(fit: Fit) -> dict[str, Array]:
    """The public fields that are not None, and likewise the arrays that are kept for `predict`."""
    names = _PUBLIC + _PRIVATE_ARRAYS
    return {name: array for name in names if (array := getattr(fit, name)) is not None}


def private_view(fit: Fit) -> Fit:
    """The same arrays, without those that have an entry for each row."""
    return replace(fit, **dict.fromkeys(LAID_OUT_AS_Y))  # type: ignore[arg-type]


def keep(fit: Fit, **private: Any) -> None:
    """Set private fields of a Fit that is still being made."""
    vars(fit).update(private)


def with_normal_law(fit: Fit) -> Fit:
    """The same fit, with p-values from the normal law rather than Student's."""
    return replace(fit, _normal=True)


def has_normal_law(fit: Fit) -> bool:
    return bool(fit._normal)


def _quiet_ratio(coef: Array, stderr: Array) -> Array:
    with np.errstate(all="ignore"):
        return _kept_as_array(coef / stderr)


def _kept_as_array(value: Any) -> Array:
    """Arithmetic turns 0-d arrays into scalars. Lazy arrays must stay lazy."""
    result: Array = np.asarray(value) if isinstance(value, np.generic) else value
    return result


def _special_functions(user: str) -> Any:
    try:
        return import_module("scipy.special")
    except ImportError as error:
        raise ImportError(
            f"{user} needs SciPy; install householder with its 'scipy' extra: "
            "pip install '.[scipy]' in a checkout",
            name="scipy",
        ) from error


def _intervals(coef: Array, stderr: Array, dof: Array, alpha: float, normal: bool) -> Array:
    """The arrays have a last axis of length 1, for the two ends."""
    special = _special_functions("conf_int")
    if normal:
        quantiles = special.ndtri(alpha / 2)
    else:  # a quantile is slow to find, and most fits share theirs
        distinct, places = np.unique(dof, return_inverse=True)
        quantiles = special.stdtrit(np.maximum(distinct, 1), alpha / 2)[places].reshape(dof.shape)
    with np.errstate(all="ignore"):
        ends: Array = coef + (quantiles * np.array([1, -1])).astype(stderr.dtype) * stderr
    return ends
