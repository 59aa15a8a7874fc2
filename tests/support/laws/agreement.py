"""Whether two answers to a fitting problem are the same to a user, by the problem's yardstick."""

import numpy as np
from support import adjoint, widen
from support.laws import norm, require, require_within, times
from support.laws.yardstick import ROUNDINGS, measure

NORMAL_MEDIAN = 0.6744897501960817  # of |r|, for normal noise of scale 1
TUNING = {"huber": 1.345, "bisquare": 4.685, "cauchy": 2.385}
FACTORS = {
    "huber": lambda u: 1 / np.maximum(u, 1),
    "bisquare": lambda u: (1 - np.minimum(u, 1) ** 2) ** 2,
    "cauchy": lambda u: 1 / (1 + u**2),
}


@np.errstate(all="ignore")  # the systems that are not judged may hold anything
def assert_agree(method, problem, first, second, yardstick=None):
    """Compare the fields that both answers have."""
    stick = yardstick or measure(problem, method)
    pairs = {name: (widen(first[name]), widen(second[name])) for name in first if name in second}
    for nobs in pairs.get("nobs", ()):
        require(nobs == stick.nobs, True, "a wrong count of rows", problem)
    for coef in pairs["coef"]:
        require(np.isnan(coef).all(axis=-1), ~stick.fitted, "an answer from too few rows", problem)
        answered = stick.clear if method.full_rank else stick.fitted
        require(np.isfinite(coef).all(axis=-1), answered, "no answer", problem)
    {"linear": _linear, "robust": _robust, "bounded": _bounded}[method.kind](problem, stick, pairs)


def distance(stick, first, second):
    """Between the weighted fitted values of two sets of coefficients."""
    return norm(times(stick.rows, widen(first) - widen(second)))


def _linear(problem, stick, pairs):
    judged, coefs = stick.judged, pairs["coef"]
    for rank in pairs.get("rank", ()):
        require(rank == stick.rank, stick.clear, f"rank {rank} for {stick.rank}", problem)
    moved, what = distance(stick, *coefs), "the coefficients differ, in standard errors"
    require_within(moved, stick.slack, judged, what, problem, stick.noise)
    short = judged & (stick.rank < coefs[0].shape[-1]) & (not problem.constrained)
    moved, what = norm((coefs[0] - coefs[1]) * stick.norm_scales), "the least norm differs"
    require_within(moved, stick.norm_slack, short, what, problem, stick.norm_slack)
    _sums(problem, stick, pairs, judged, stick.slack)
    if "leverage" in pairs:
        apart, what = np.abs(np.subtract(*pairs["leverage"])).max(axis=-1), "leverage differs"
        sharp = judged & ~_is_blurred(problem, stick)
        require_within(apart, _statistical_slack(stick), sharp, what, problem)
    if "stderr" in pairs:
        _errors(problem, stick, pairs)


def _statistical_slack(stick):
    """Relative. What only describes the fit may lose half its digits, which nobody reads."""
    return np.sqrt(stick.eps) + ROUNDINGS * stick.eps * stick.condition


def _is_blurred(problem, stick):
    """The accuracy page excepts leverage and sandwich errors under weights 1/eps apart."""
    weights = problem.used_weights
    return ((weights > 0) & (weights < stick.eps * weights.max(axis=-1, keepdims=True))).any(-1)


def _sums(problem, stick, pairs, judged, slack):
    """The fields that follow from the residuals."""
    weights, y = problem.used_weights, np.nan_to_num(widen(problem.y))
    if "residuals" in pairs:
        for residuals in pairs["residuals"]:
            right = (np.isnan(residuals) == np.isnan(problem.y)).all(axis=-1)
            require(right, judged, "residuals and gaps do not match", problem)
        apart = np.nan_to_num(np.subtract(*pairs["residuals"])) * np.sqrt(weights)
        what, light = "residuals differ, in the noise", judged & (not problem.constrained)
        require_within(norm(apart), slack, light, what, problem, stick.noise)
    if "rss" not in pairs:
        return
    slack = _heavy_slack(problem, stick, slack)
    first, second = np.sqrt(pairs["rss"])
    allowed, what = slack + np.sqrt(stick.eps) * first, "the roots of rss differ, relatively"
    require_within(np.abs(first - second), allowed, judged, what, problem, first)
    if "r2" in pairs:
        mean = (weights * y).sum(-1, keepdims=True) / weights.sum(-1, keepdims=True)
        spread = norm(np.sqrt(weights) * (y - mean))
        most = (first + allowed) / spread
        allowed = 4 * most * (1 + most) * allowed / spread + 2 * stick.eps * (1 + most**2)
        apart, varies = np.abs(np.subtract(*pairs["r2"])), judged & (spread > slack)
        require_within(apart, allowed, varies, "r2 differs", problem)


def _heavy_slack(problem, stick, slack):
    """The yardstick tempers constraints, but sums of squares have them at their full weight."""
    if not problem.constrained:
        return slack
    return slack * np.maximum(1, np.sqrt(problem.used_weights.max(axis=-1)) / 100)


def _errors(problem, stick, pairs):
    kind, (first, second) = problem.options["stderr"], pairs["stderr"]
    relative, usual = _statistical_slack(stick), stick.errors
    if kind != "unscaled":
        noise = stick.noise
        if problem.constrained:
            noise = np.sqrt(pairs["rss"][0] / (stick.nobs - stick.rank))
        relative = relative + _heavy_slack(problem, stick, stick.slack) / noise
        usual = usual * noise[:, None]
    if kind in ("HC2", "HC3"):
        relative = relative / np.maximum(1 - stick.leverage.max(axis=-1), 0) ** 2
    # Where no digit of the errors is promised, neither is which of them are missing.
    judged = stick.judged & (relative < 0.3)
    if kind not in (True, "unscaled"):
        judged &= ~_is_blurred(problem, stick)
    missing = np.isnan(first) == np.isnan(second)
    require(missing.all(axis=-1), judged, "other errors are missing", problem)
    size = np.fmax(first, usual) if kind not in (True, "unscaled") else first
    apart = np.nan_to_num(np.abs(first - second) / size).max(axis=-1)
    require_within(apart, relative, judged, "standard errors differ, relatively", problem)
    if "cov" in pairs:
        apart = np.abs(np.subtract(*pairs["cov"])) / size[..., None] / size[:, None]
        # A covariance is a square, and leaves the range of its type where its true value does.
        limits = np.finfo(problem.y.dtype)
        judged &= ~((size**2 < limits.tiny / limits.eps) | (size**2 > limits.max)).any(axis=-1)
        apart = np.nan_to_num(apart).max(axis=(1, 2))
        require_within(apart, 3 * relative, judged, "covariances differ, relatively", problem)


def _bounded(problem, stick, pairs):
    """The coefficients need not be unique, but the least residual is."""
    coefs, lengths = pairs["coef"], norm(stick.rows, -2)
    converged = np.all(pairs.get("converged", True), axis=0) & stick.fitted
    left = [norm(stick.values - times(stick.rows, coef)) for coef in coefs]
    terms = [norm(stick.values) + (lengths * np.abs(coef)).sum(axis=-1) for coef in coefs]
    # A fit may stall only if its terms cancel, at the cost of about half the residual's digits. If
    # the better answer has no such terms, the other had no need of them.
    better = np.where(left[0] < left[1], *terms)
    cancels = better * 4 * stick.eps**0.5 > np.minimum(*left)
    cancels &= better * 4 * stick.eps**0.25 > norm(stick.values)
    # On a wide design the answers may be equally good, and only one of them cancel.
    tall = stick.judged & (stick.nobs >= coefs[0].shape[-1])
    require(converged | cancels, tall, "no convergence on a plain problem", problem)
    # Huge coefficients must not buy their own excuse, so the better answer sets the scale. Another
    # form of the problem may round worse than this one, which `rounding` knows.
    rounding = stick.eps * better
    rounding = np.maximum(rounding, np.where(stick.judged, stick.rounding, 0))
    # A column that is dependent to the rank tolerance of 100 eps may be left at its bound.
    allowed = np.where(tall, ROUNDINGS, 100) * rounding
    what = "the least residuals differ, relatively"
    require_within(np.abs(left[0] - left[1]), allowed, converged, what, problem, left[0])

    judged = converged & stick.judged & (stick.rank == coefs[0].shape[-1])
    # Bounds leave a longer residual than the free fit's, and a total ties columns of all lengths.
    slack = ROUNDINGS * (rounding + stick.eps * stick.condition * left[0])
    slack = np.maximum(slack, stick.slack)
    what = "the coefficients differ, in standard errors"
    require_within(distance(stick, *coefs), slack, judged, what, problem, stick.noise)
    _sums(problem, stick, pairs, judged, slack)


def _robust(problem, stick, pairs):
    """Each answer must solve the equations. A few may be different solutions, or unconverged."""
    loss, root = problem.options.get("loss", "huber"), np.sqrt(problem.used_weights)
    a, y, m = widen(problem.designs), np.nan_to_num(widen(problem.y)), problem.y.shape[-1]
    tol = 1e-5 if stick.eps > 1e-10 else 1e-8  # of a step, in scales
    enough = stick.fitted & (stick.nobs >= 4 * a.shape[-1])
    slack = stick.slack + ROUNDINGS * tol * stick.noise * np.sqrt(stick.nobs)

    def median(values):
        return np.ma.median(np.ma.array(values, mask=root == 0), axis=-1).filled(np.nan)

    medians = [median(np.abs(root * (y - times(a, coef)))) for coef in pairs["coef"]]
    least = np.minimum(*medians) / NORMAL_MEDIAN
    for coef, scale, done in zip(pairs["coef"], pairs["scale"], pairs["converged"], strict=True):
        residuals, done = root * (y - times(a, coef)), enough & (done == 1)
        own = median(np.abs(residuals)) / NORMAL_MEDIAN
        own = np.broadcast_to(problem.options.get("scale", own), own.shape)
        rounding = stick.eps * median(root * (np.abs(y) + times(np.abs(a), np.abs(coef))))
        require(scale > 0, done & (least > rounding), "a scale of 0 for noisy rows", problem)
        allowed = np.maximum(rounding, np.where(stick.judged, stick.rounding / m**0.5, 0))
        allowed = ROUNDINGS * (allowed + (tol + np.sqrt(stick.eps)) * own)
        what = "the scale is not that of the residuals"
        require_within(np.abs(scale - own), allowed, done, what, problem, own)

        forces = stick.values - times(stick.rows, coef)
        forces[:, :m] = residuals * FACTORS[loss](np.abs(residuals) / TUNING[loss] / own[:, None])
        step, what = norm(times(adjoint(stick.basis), forces)), "a step is left, in scales"
        require_within(step, slack, done & stick.judged, what, problem, own)

    # Slow convergence multiplies what the last step left.
    same = (distance(stick, *pairs["coef"]) <= 10 * slack) & np.all(pairs["converged"], axis=0)
    strays = enough & stick.judged & ~same
    require(~strays, strays.sum() > 1 + len(y) // 2, "other solutions, or none", problem)
    if "stderr" in pairs:
        # Huber's errors count the rows within the tuning constant, and one may lie on that border.
        first, second = pairs["stderr"]
        relative = _statistical_slack(stick) + 10 * slack / stick.noise + 4 / stick.nobs
        apart, what = np.nan_to_num(np.abs(second / first - 1)).max(-1), "standard errors differ"
        require_within(apart, relative, enough & stick.judged & same, what, problem)
