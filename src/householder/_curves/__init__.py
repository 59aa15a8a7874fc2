"""Nonlinear fits of the user's own model.

`fit` checks the arguments, which `problem` reads and `labels` compares, and `schedule` takes the
blocks of systems in turn. For each block, `search` alternates between the `model` and the kernels,
and `statistics` describes the answers. `_kernels/curves/__init__.pxd` defines the search's terms.
"""
