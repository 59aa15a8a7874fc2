from householder cimport views

import numpy as np


def fit_planes(const double[:, :, :] points):
    """Fit z = c0 + c1 x + c2 y to each cloud of points, given as (clouds, points, 3)."""
    if points.shape[2] != 3:
        raise ValueError("points must have shape (clouds, points, 3)")
    cdef double[:, :, :] design = np.insert(points[:, :, :2], 0, 1, axis=2)
    cdef double[:, :] coef = np.empty((points.shape[0], 3))
    with nogil:
        views.lstsq_batch(design, points[:, :, 2], coef)  # z is read where it lies
    return np.asarray(coef)
