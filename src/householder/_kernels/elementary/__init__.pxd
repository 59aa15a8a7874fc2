"""Elementary functions of a double in each lane. Builds of other types must not call them.

Each reduces its argument to a short interval, and evaluates a polynomial there. The result is
within 2 ulps, and follows the C library for NaN, infinities, signed zeros and subnormal numbers.
A lane's bits never depend on the other lanes. Rare arguments go to the C library itself, and get
its accuracy. So do all in the baseline build, because the reductions need a fused multiply-add.

A number in twice the precision is the sum of a *high* part and a far smaller *low* part.

polynomials.pxd    the pieces of the polynomials, and how their coefficients were found
library.pxd        calls of the C library for some of the lanes
exponential.pxd    exp_of and expm1_of
logarithm.pxd      log_of and log1p_of
powers.pxd         pow_of
hyperbolic.pxd     tanh_of
trigonometric.pxd  sin_of and cos_of
"""
