"""Poisson's likelihood, by Fisher's scoring: a row with the mean μ weighs 1 / μ more."""

from libc.math cimport NAN

from ..base.views cimport isize
from ..elementary.logarithm cimport log1p_of
from ..simd.pack cimport *
from .rows cimport Rows
from .state cimport Search, weighted


cdef inline reals weigh_counts(Rows* rows, pack* means, pack* residuals) noexcept nogil:
    """Set a block's weights and unweighted residuals, and return its deviance.

    That is NaN where a mean is negative, and not finite where a count has a mean of 0.
    """
    cdef Search* search = rows.curves.search
    cdef pack* roots = rows.spare + 2 * rows.block_rows
    cdef reals count, mean, excess, share, term, inverse, deviance = splat(0)
    # The errors need Fisher's own weights, and so does a search that stalled where a mean is 0.
    cdef mask stray, at_rest = search.max_steps == splat(0)
    cdef reals least = choose(at_rest, splat(1e-16), keep(~search.restarted, splat(1e-6)))
    cdef reals heaviest = choose(at_rest, splat(1e8), splat(1e3))
    cdef isize i
    for i in range(rows.count):
        count, mean = rows.y[i].re, means[i].re
        excess, inverse = count - mean, splat(1) / larger(mean, splat(TINY))
        share = excess * inverse
        term = count * log1p_of(larger(share, splat(EPSILON - 1))) - excess
        term = choose((mean > splat(0)) | (excess == count * splat(0)), term, splat(NAN))
        deviance = deviance + weighted(term * rows.roots[i].re, rows.roots[i])
        # A count far out in a tail would swamp r. Its row keeps its share of the gradient if
        # its weight grows as its residual shrinks, and then hardly adds to the curvature.
        inverse = keep(mean > splat(0), root(inverse))
        stray = (share > splat(1e6)) & (excess * inverse > splat(1e4) * root(count))
        if bits(stray):
            inverse = choose(stray, share / (splat(1e4) * root(count)), inverse)
            excess = choose(stray, share / inverse / inverse, excess)
        # An empty row has no curvature at all. Its weight would pin a tiny mean that should grow.
        stray = (count == splat(0)) & (mean < splat(1e-6)) & (rows.roots[i].re > splat(0))
        rows.near_edge, stray = rows.near_edge | stray, stray & (mean < least)
        inverse, excess = choose(stray, heaviest, inverse), choose(stray, -least, excess)
        roots[i].re, residuals[i].re = weighted(inverse, rows.roots[i]), excess
    rows.roots = roots
    return deviance + deviance
