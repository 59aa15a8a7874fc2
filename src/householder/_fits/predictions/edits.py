"""Predictions from a Fit whose `coef` has been masked or changed since it was returned."""

import numpy as np

from ..._inputs.arrays import Array
from .evaluation import Predictor
from .terms import Terms


def following_edits(
    terms: Terms, predictor: Predictor, coef: Array, returned: Array, stderr: bool
) -> Predictor:
    """The predictor, with `coef` as it stands wherever that differs from what was `returned`.

    The arrays may be lazy.
    """
    if np.shape(coef) != returned.shape:
        if stderr:
            raise ValueError(
                f"coef has shape {np.shape(coef)}, but the fit gave it {returned.shape}, so its "
                "errors no longer belong to it: predict first, and then select"
            )
        return Predictor(coef)
    same = (coef == returned) | (np.isnan(coef) & np.isnan(returned))
    if isinstance(same, np.ndarray) and same.all():
        return predictor
    if predictor.axis is None:
        return predictor._replace(coef=np.where(same, predictor.coef, coef))
    # An edited polynomial leaves the axis that it was fitted on, to which the factor refers.
    same, deviation = same.all(axis=-1, keepdims=True), predictor.deviation
    return predictor._replace(
        coef=np.where(same, predictor.coef, coef),
        axis=np.where(same, predictor.axis, np.array([terms.center, 1.0])),
        deviation=None if deviation is None else np.where(same[..., 0], deviation, np.nan),
    )
