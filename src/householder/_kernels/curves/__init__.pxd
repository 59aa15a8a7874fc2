"""The Levenberg-Marquardt method of the nonlinear fits."""
