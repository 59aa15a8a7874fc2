"""Tensors: PyTorch's if it is installed, and always a stand-in with their protocol."""

import importlib
import os
from dataclasses import dataclass, field, replace
from types import SimpleNamespace

import numpy as np
import pytest
from support import LINE_DESIGN, LINE_SOLUTION, LINE_VALUES, assert_close
from support.remedies import remedied

import householder as hh


@dataclass
class StandIn:
    values: np.ndarray = field(compare=False)
    requires_grad: bool = False
    dtype: str = "torch.float32"
    layout: str = "torch.strided"
    place: str = "cpu"
    conjugated: bool = False

    device = property(lambda self: SimpleNamespace(type=self.place))

    def __array__(self, dtype=None, copy=None):
        if self != StandIn(self.values):
            raise RuntimeError("NumPy cannot read this tensor")
        return self.values

    def is_conj(self):
        return self.conjugated

    def is_neg(self):
        return False

    def detach(self):
        return replace(self, requires_grad=False)

    def float(self):
        return replace(self, dtype="torch.float32")

    def to_dense(self):
        return replace(self, layout="torch.strided")

    def cpu(self):
        return replace(self, place="cpu")

    def resolve_conj(self):
        return replace(self, conjugated=False)


@pytest.fixture
def torch():
    """Where the variable is set, a missing PyTorch is a failure."""
    required = os.environ.get("HOUSEHOLDER_TEST_TORCH")
    return (importlib.import_module if required else pytest.importorskip)("torch")


def assert_remedy_works(design):
    def solve(a):
        return hh.lstsq(a, LINE_VALUES).x

    assert_close(solve(remedied(solve, a=design)).real, LINE_SOLUTION)


def test_the_tensor_protocol():
    assert_close(hh.lstsq(StandIn(LINE_DESIGN), StandIn(LINE_VALUES)).x, LINE_SOLUTION)
    faults = {
        "requires_grad": True,
        "dtype": "torch.bfloat16",
        "layout": "torch.sparse_csr",
        "place": "cuda",
        "conjugated": True,
    }
    for chosen in [faults, *({key: value} for key, value in faults.items())]:
        assert_remedy_works(StandIn(LINE_DESIGN, **chosen))


@pytest.mark.filterwarnings("ignore::UserWarning")  # PyTorch's, about its newer layouts
def test_pytorch(torch):
    a = torch.tensor(LINE_DESIGN.T).T
    assert_close(hh.lstsq(a, torch.tensor(LINE_VALUES)).x, LINE_SOLUTION)
    for design in [
        a.to_sparse(),
        a.to_sparse_csr(),
        a.to_sparse_csc(),
        a.bfloat16(),
        a.to(torch.float8_e4m3fn),
        a.clone().requires_grad_(),
        a.bfloat16().to_sparse().requires_grad_(),
        a.cdouble().conj(),
        (-1j * a).conj().imag,
    ]:
        assert_remedy_works(design)
    y = torch.masked.masked_tensor(torch.tensor([1.0, 99, 4]), torch.tensor([True, False, True]))
    assert_close(hh.fit(a, y, nan_policy="omit").coef, [1, 1.5])
