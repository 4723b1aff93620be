"""The cheaper forms that CUDA kernels use for float64, against NumPy's own arithmetic."""

import numpy as np
import pytest

import quatgpu as qg
from quatgpu._eager import run_program
from quatgpu_kernels.ir.graph import FLOAT64, constant, sqrt, where
from quatgpu_kernels.tracing.operation import Operand, Program

pytestmark = [pytest.mark.gpu, pytest.mark.parametrize("backend", ["nvrtc", "numba-cuda"])]


def _run(formula, numbers, backend):
    (x,) = (operand := Operand("x", (), FLOAT64)).components()
    values = tuple(formula(x))
    program = Program("probe", (operand,), (Operand("out", (len(values),), FLOAT64),), values)
    return qg.to_host(run_program(program, [qg.to_device(numbers, backend=backend)], backend)[0])


def test_comparisons_are_exact_for_every_kind_of_number(backend):
    bounds = [0.0, -0.0, 5e-324, 0.3, 1.0, np.inf, -2.0]
    near = np.array([np.nextafter(bounds, side) for side in (-np.inf, bounds, np.inf)]).ravel()
    nans = np.array([0x7FF0000000000001, 0x7FF8000000000000, 2**63 - 1]).view(float)
    numbers = np.concatenate([near, -near, nans, -nans])

    def compare(x):
        return [x < bound for bound in bounds] + [x > bound for bound in bounds]

    def as_numbers(x):
        return [where(answer, constant(1, FLOAT64), 0) for answer in compare(x)]

    with np.errstate(invalid="ignore"):
        want = np.transpose(compare(numbers))
    assert np.array_equal(_run(as_numbers, numbers, backend), want)


def test_roots_and_reciprocals_near_one_round_to_a_nearest_number(backend):
    from mpmath import mp, mpf

    offsets = np.concatenate([2.0 ** -np.arange(20, 54, 0.25), np.arange(9) * 2.0**-53])
    numbers = np.concatenate([1 + offsets, 1 - offsets])
    got = _run(lambda x: [1 / x, sqrt(x)], numbers, backend)
    with mp.workprec(200):
        for x, row in zip(map(mpf, numbers), got):
            for found, exact in zip(row, (1 / x, mp.sqrt(x))):
                assert abs(found - exact) <= 0.51 * np.spacing(found)
