"""Nonlinear fits of the user's own model.

`fit` checks the arguments, which `problem` and `axes` read and `labels` compares. `evaluation`
takes the first of the `ways` that gives the model's own values, and `schedule` takes the blocks of
systems in turn. For each block, a `job` has `search` find the answers, in one `attempt` and
any `retries`, and `statistics` describe
them. `_kernels/curves/__init__.pxd` defines the search's terms.

A model is either recorded by `tracing`, or is a `model` that Python `calls`. `own_values` finds
what it should give; `samples` says where to compare, and `agreement` and `jac_check` say how.
`stacked` refuses predictors that would be misread, and `quiet` hides the warnings of these trials.
"""
