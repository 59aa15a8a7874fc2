"""What a `Fit` keeps in order to predict, and the predictions themselves.

`terms` says what the coefficients multiply. `keeping` and `factors` fill a Fit's private arrays,
`evaluation` predicts from them, `edits` follows a changed `coef`, and `saving` serves files.
"""
