"""From one format to another, for the next tool, and read back by other people's readers."""

from pathlib import Path

import laspy
import numpy as np
import pypcd4
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import quatgpu as qg

from . import cloud_readers
from .cloud_readers import table
from .cloud_samples import (
    COLOURS,
    EULER,
    NORMALS,
    POINTS,
    SURVEY,
    TURN,
    named,
    write_las,
    write_ply,
)

RGB = "red green blue"
SOURCES = ["bytes.ply", "fractions.ply", "packed.pcd", "wide.las"]


@pytest.fixture
def coloured(run):
    points = named("x y z", POINTS, "f4")
    write_ply("bytes.ply", points | named(RGB, COLOURS, "u1"))
    write_ply("fractions.ply", points | named("r g b", COLOURS / 255, "f4"))
    rows = np.c_[POINTS.astype("f4"), pypcd4.PointCloud.encode_rgb(COLOURS)]
    pypcd4.PointCloud.from_xyzrgb_points(rows).save("packed.pcd")
    write_las("wide.las", POINTS, **named(RGB, 257 * COLOURS.astype(int), "u2"))


def _shown(path):
    """The colours from 0 to 255, as the format's own tools take them."""
    if path.endswith(".pcd"):
        return pypcd4.PointCloud.decode_rgb(cloud_readers.read(Path(path))[0]["rgb"].copy())
    if path.endswith(".ply"):
        assert cloud_readers.read(Path(path))[0]["red"].dtype == np.uint8
        return table(path, RGB)
    if path.endswith(".laz"):
        return table(path, RGB) / 257
    return np.loadtxt(path, skiprows=1)[:, 4:] if "pts" in path else np.loadtxt(path)[:, 3:] * 255


@pytest.mark.parametrize("target", ["out.ply", "out.pcd", "out.laz", "out.pts", "out.xyzrgb"])
@pytest.mark.parametrize("source", SOURCES)
def test_native_colours_look_the_same(source, target, coloured, run):
    run(f"rotate {source} -o {target} --fields native")
    assert_allclose(_shown(target), COLOURS, atol=1e-3)


@pytest.mark.parametrize(
    ("source", "target", "warns"),
    [
        ("bytes.ply", "out.pcd", True),
        ("bytes.ply", "out.las", True),
        ("packed.pcd", "out.ply", True),
        ("wide.las", "out.ply", True),
        ("fractions.ply", "out.ply", False),
        ("bytes.ply", "out.csv", False),
    ],
)
def test_keep_warns_where_the_next_tool_would_misread(source, target, warns, coloured, run):
    assert ("--fields native" in run(f"rotate {source} -o {target}")) == warns


def test_native_pcd_has_the_types_and_names_of_pcl(tmp_path):
    cloud = qg.cloud.Cloud(POINTS, NORMALS, {"Reflectance": np.arange(6)})
    with pytest.warns(UserWarning, match="may misread or ignore x, y, z"):
        cloud.write(path := tmp_path / "a.pcd")
    cloud.write(path, fields="native")
    names = ["x", "y", "z", "normal_x", "normal_y", "normal_z", "intensity"]
    assert pypcd4.PointCloud.from_path(path).pc_data.dtype == [(name, "f4") for name in names]
    assert_allclose(table(path, " ".join(names)), np.c_[POINTS, NORMALS, range(6)], atol=1e-6)
    with pytest.warns(UserWarning, match="lose precision"):
        qg.cloud.Cloud(SURVEY).write(path, fields="native")
    with pytest.raises(ValueError, match="'keep' or 'native'"):
        cloud.write(path, fields="all")


@pytest.mark.parametrize(
    ("cells", "want"),
    [
        ("1,0,0.2,1", [255, 0, 51, 255]),
        ("1,0,1,1", [255, 0, 255, 255]),
        ("255,0,51,0.2", [255, 0, 51, 51]),
        ("65535,0,13107,255", [255, 0, 51, 255]),
    ],
)
def test_the_scale_of_colours_in_text(cells, want, run):
    Path("in.csv").write_text(f"x,y,z,r,g,b,a\n1,2,3,{cells}\n")
    run("rotate in.csv -o out.ply --fields native")
    assert_array_equal(table("out.ply", f"{RGB} alpha"), [want])


@pytest.mark.parametrize(("label", "dtype"), [(7, "u4"), (-1, "i8")])
def test_native_pcd_has_viewpoints_and_labels_as_pcl_does(label, dtype, run):
    Path("in.csv").write_text(f"x,y,z,vp_x,vp_y,vp_z,range,label\n1,2,3,0.5,1.5,2.5,4,{label}\n")
    assert "ignore vp_x, vp_y, vp_z, range" in run("rotate in.csv -o kept.pcd --dtype float32")
    run("rotate in.csv -o out.pcd --fields native")
    got = pypcd4.PointCloud.from_path("out.pcd").pc_data
    assert [got.dtype[name] for name in got.dtype.names] == [*["f4"] * 7, dtype]
    assert got.item() == (1, 2, 3, 0.5, 1.5, 2.5, 4, label)


def test_native_las_fills_its_standard_fields(run):
    names = "scalar_Intensity scalar_Classification scalar_GpsTime scalar_ReturnNumber"
    values = np.c_[np.arange(6) / 5, [2, 2, 6, 5, 9, 1], 3e5 + np.arange(6) / 4, [1, 2] * 3]
    write_ply("in.ply", named(f"x y z {names}", np.c_[POINTS, values]))
    assert "native" in run("rotate in.ply -o kept.las")
    assert not run("rotate in.ply -o out.las --fields native")
    got = table("out.las", "intensity classification gps_time return_number")
    assert_array_equal(got, values * [65535, 1, 1, 1])


@pytest.mark.parametrize(
    ("decimals", "option", "step"), [(3, "", 1e-3), (2, "", 0.01), (3, "--step 0.05", 0.05)]
)
def test_the_step_of_a_new_las(decimals, option, step, run):
    np.savetxt("in.xyz", SURVEY, f"%.{decimals}f")
    assert not run(f"rotate in.xyz -o out.laz {EULER} {option}")
    assert laspy.read("out.laz").header.scales.tolist() == [step] * 3
    assert_allclose(table("out.laz"), TURN.apply(np.loadtxt("in.xyz")), rtol=0, atol=0.501 * step)


def test_a_step_that_cannot_be_kept_is_refused(run):
    np.savetxt("in.xyz", POINTS)
    assert "too far for --step" in run("rotate in.xyz -o out.las --step 1e-9", status=1)
    assert "no effect" in run("rotate in.xyz -o out.ply --step 0.01")


def test_decimals_leave_untouched_text_alone(run):
    Path("in.csv").write_text("x,y,z,t\n1.004,2,3,0.12345\n")
    run("rotate in.csv -o out.csv --translate 1 0 0 --decimals 2")
    assert Path("out.csv").read_text() == "x,y,z,t\n2.00,2.00,3.00,0.12345\n"


@pytest.mark.parametrize(
    ("target", "text"), [("o.xyz", "# x y z intensity\n"), ("o.pts", "1\n")], ids=["xyz", "pts"]
)
def test_spaces_after_commas_reach_no_other_text(target, text, run):
    Path("in.csv").write_text("x, y, z, intensity\n1.5, 2.5, 3.5, 40\n")
    run(f"rotate in.csv -o {target}")
    assert Path(target).read_text() == text + "1.5 2.5 3.5 40\n"
