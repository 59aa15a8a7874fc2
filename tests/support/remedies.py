"""Runs the remedy that ends a message, as a user who pasted it would."""

import numpy as np
import pandas as pd
import pytest


def follow(message, **names):
    return eval(str(message).rpartition("such as ")[2], {"np": np, "pd": pd, **names})


def remedied(function, error=TypeError, **argument):
    """What the refusal of `function(argument)` says to pass in its place."""
    with pytest.raises(error, match="such as ") as caught:
        function(*argument.values())
    return follow(caught.value, **argument)
