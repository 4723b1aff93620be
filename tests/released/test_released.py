"""What earlier releases offered still works, and what users stored with them still opens.

`interface.txt`, `kernels.txt`, the pickle and the `.npz` were written by release 0.1.0.
"""

import pickle
from pathlib import Path

import numpy as np
import pytest

from quatgpu._cli import main
from quatgpu.scipy import Rotation
from tests.support import command

from .record import interface

HERE = Path(__file__).parent
RELEASED = (HERE / "interface.txt").read_text("utf-8").splitlines()
# These only raised NotImplementedError, whatever they were given.
NEVER_WORKED = ("as_davenport", "from_davenport", "create_group", "reduce")


def _lost(now):
    optional = {line.split(" = ")[0] + " is required" for line in now if " = " in line}
    return [line for line in RELEASED if line not in now and line not in optional]


def _newly_required(now):
    required = [line for line in now if line.endswith(" is required") and line not in RELEASED]
    owners = [line.split(":")[0] for line in required]
    return [name for name in owners if name in RELEASED and not name.endswith(NEVER_WORKED)]


def test_every_released_name_argument_command_and_flag_is_still_there():
    now = set(interface())
    assert (_lost(now), _newly_required(now)) == ([], [])


def test_a_changed_default_or_a_new_required_argument_would_be_noticed():
    line = "quatgpu.rotate: inverse (keyword) = False"
    assert _lost(set(RELEASED) - {line} | {line.replace("False", "True")}) == [line]
    assert _newly_required(["quatgpu.rotate: w (2) is required"]) == ["quatgpu.rotate"]


@pytest.mark.slow
def test_every_released_kernel_name_still_prints(capsys):
    for name in (HERE / "kernels.txt").read_text("utf-8").split():
        assert main(["kernel", name, "--backend", "cupy"]) == 0
        assert "_kernel(" in capsys.readouterr().out


def test_pickles_of_version_1_open():
    one, many, slerp = pickle.loads((HERE / "rotations_1.pickle").read_bytes())
    assert (type(one), one.single, len(many)) == (Rotation, True, 2)
    np.testing.assert_allclose(one.apply([1, 0, 0]), [0, 1, 0], atol=1e-15)
    np.testing.assert_allclose(many.apply([0, 1, 0]), [[-1, 0, 0], [0, -1, 0]], atol=1e-15)
    np.testing.assert_allclose(slerp([0.5]).as_rotvec(), [[0, 0, 0.25]], atol=1e-15)


def test_a_bake_has_every_entry_of_version_1(tmp_path, capsys):
    command(capsys, "bake", HERE / "two_joints.bvh", "-o", tmp_path / "new.npz", "--fps", 2)
    with np.load(HERE / "baked_1.npz") as old, np.load(tmp_path / "new.npz") as new:
        np.testing.assert_allclose(
            old["positions"][1], [[0, 0, 5], [0, 2, 5], [-1, 2, 5]], atol=1e-15
        )
        for name, array in old.items():
            assert (new[name].dtype, new[name].shape) == (array.dtype, array.shape)
            if array.dtype.kind == "f":
                np.testing.assert_allclose(new[name], array, atol=1e-15)
            else:
                np.testing.assert_array_equal(new[name], array)
