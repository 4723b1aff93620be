"""Changes of axis convention, and matrices applied as given."""

import itertools

import numpy as np
import pytest

import quatgpu as qg

from ..support import on_cpu

CONVENTIONS = [
    "".join(order)
    for letters in itertools.product("RL", "UD", "FB")
    for order in itertools.permutations(letters)
]
# How far one point lies in each direction.
REACH = {"R": 1, "L": -1, "U": 2, "D": -2, "F": 3, "B": -3}


@pytest.mark.parametrize("source", ["RDF", "FLU", "RUF"])
def test_a_point_stays_where_it_is_in_every_convention_of_the_same_hand(source):
    refused = 0
    for target in CONVENTIONS:
        before, after = ([REACH[letter] for letter in axes] for axes in (source, target))
        try:
            np.testing.assert_allclose(qg.rotate(qg.from_axes(source, target), before), after)
        except ValueError:
            refused += 1
    assert refused == 24


def test_from_axes_gives_the_optical_frame_of_ros():
    got = qg.from_axes("rdf", "flu", scalar_first=False, dtype="float32")
    np.testing.assert_array_equal(got, np.float32([-0.5, 0.5, -0.5, 0.5]), strict=True)
    with pytest.raises(ValueError, match="'RUF' is left-handed and 'RUB' is right-handed"):
        qg.from_axes("RUF", "RUB")


@pytest.mark.parametrize("letters", ["", "FL", "FLUD", "FBU", "XYZ", "FFU", "NED"])
def test_from_axes_refuses_what_is_no_convention(letters):
    with pytest.raises(ValueError, match="target must say where x, y and z point"):
        qg.from_axes("FLU", letters)
    with pytest.raises(TypeError, match="source must be three letters"):
        qg.from_axes(list(letters), "FLU")


@on_cpu
def test_affine_takes_a_last_row_of_exactly_0_0_0_1(backend):
    matrices = np.tile([[2.0, 0, 0, 7], [0, -1, 0, 8], [0, 1, 1, 9], [0, 0, 0, 1]], (4, 1, 1))
    matrices[1], matrices[2, 3, 3], matrices[3, 3, 0] = matrices[0].T, 2, 1e-9
    got = qg.affine(matrices, [1, 2, 3], backend=backend)
    np.testing.assert_array_equal(got, [[9, 6, 14], *[[np.nan] * 3] * 3])
    with pytest.raises(ValueError, match=r"row 1 has no answer: .* 0, 0, 0, 1"):
        qg.affine(matrices, [1, 2, 3], backend=backend, check=True)


def test_affine_warns_where_float32_points_go_to_survey_coordinates():
    matrix, points = np.eye(4), np.float32([[0.001, 0, 0]])
    assert qg.affine(matrix * [1e6, 1, 1, 1], points).dtype == np.float32
    matrix[0, 3] = 5_400_000
    with pytest.warns(RuntimeWarning, match="affine: the translation is above"):
        qg.affine(matrix, points)
    assert qg.affine(matrix, points, dtype="float64")[0, 0] == pytest.approx(5_400_000.001, 1e-15)
