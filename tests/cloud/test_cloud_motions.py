"""Matrices and axis conventions, and which fields follow them."""

import json
import os
from pathlib import Path

import laspy
import numpy as np
import plyfile
import pypcd4
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import quatgpu as qg
from quatgpu.cloud._matrix_file import read_matrix
from tests.support import on_all

from .cloud_readers import table
from .cloud_samples import (
    COLOURS,
    EULER,
    NORMALS,
    POINTS,
    SURVEY,
    TURN,
    fuzz,
    named,
    words,
    write_las,
    write_ply,
)

SKEW = np.array([[1.1, 0.25, 0, 7], [-0.2, 0.9, 0.3, -11], [0.1, 0, -2, 4], [0, 0, 0, 1]])
ROUNDED = TURN.as_matrix().round(6)


def _skewed(points):
    return points @ SKEW[:3, :3].T + SKEW[:3, 3]


@pytest.mark.parametrize(
    ("points", "matrix", "warns"),
    [(POINTS, 1.02 * ROUNDED, True), (SURVEY, ROUNDED, True), (POINTS, ROUNDED, False)],
    ids=["scaled", "rounded, on a map", "rounded, near the origin"],
)
def test_matrix_warns_where_the_file_can_tell_it_from_a_rotation(points, matrix, warns, run):
    write_las("in.las", points)
    assert ("--affine" in run(f"rotate in.las -o out.las --matrix {words(matrix)}")) == warns
    nearest = TURN.from_matrix(matrix)
    assert_allclose(table("out.las"), nearest.apply(points), rtol=0, atol=6e-4)


@pytest.mark.parametrize("rows", [3, 4])
def test_affine_is_applied_as_given_and_can_be_undone(rows, run):
    write_las("in.las", SURVEY)
    assert not run(f"rotate --affine {words(SKEW[:rows])} in.las -o out.ply")
    assert_allclose(table("out.ply"), _skewed(SURVEY), rtol=0, atol=1e-8)
    run(f"rotate out.ply -o back.ply --inverse --affine {words(SKEW[:rows])}")
    assert_allclose(table("back.ply"), SURVEY, rtol=0, atol=1e-8)


@on_all
def test_affine_keeps_normals_at_right_angles_to_their_surface(backend):
    along = np.cross(NORMALS, POINTS)
    out = qg.cloud.Cloud(POINTS, 2 * NORMALS, named("vel_x vel_y vel_z", along)).affine(
        SKEW, backend=backend
    )
    moved_along = np.transpose(list(out.fields.values()))
    assert_allclose(out.points, _skewed(POINTS), atol=1e-14)
    assert_allclose(moved_along, along @ SKEW[:3, :3].T, atol=1e-14)
    across = NORMALS @ np.linalg.inv(SKEW[:3, :3])
    assert_allclose(out.normals, 2 * across / np.linalg.norm(across, axis=1)[:, None], atol=1e-14)
    assert_allclose((out.normals * moved_along).sum(1), 0, atol=1e-13)


ROWS = [words(row) for row in SKEW]
MATRIX_FILES = {
    "CloudCompare": "\n".join(ROWS),
    "one line": words(SKEW),
    "three rows and a comment": "# from ICP\r\n" + "\r\n".join(ROWS[:3]),
    "a spreadsheet": "\n".join(ROWS).replace(" ", ";").replace(".", ","),
    "JSON": json.dumps(SKEW.tolist(), indent=1),
    "NumPy's print": str(SKEW),
    "NumPy's repr": repr(SKEW),
    "MATLAB": f"[{'; '.join(ROWS)}]",
}


@pytest.mark.parametrize("way", [*MATRIX_FILES, "npy"])
def test_a_matrix_file_as_tools_save_it(way, run):
    write_ply("in.ply", named("x y z", POINTS))
    with open("matrix", "wb") as file:
        np.save(file, SKEW) if way == "npy" else file.write(MATRIX_FILES[way].encode())
    run("rotate in.ply -o out.ply --affine-file matrix")
    assert_allclose(table("out.ply"), _skewed(POINTS), atol=1e-14)


@pytest.mark.parametrize("way", ["CloudCompare", "JSON"])
def test_fuzzed_matrix_files(way, tmp_path):
    fuzz(read_matrix, tmp_path / "matrix.txt", MATRIX_FILES[way].encode(), 60)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (f"--affine {words(SKEW.T)}", "column by column"),
        (f"--affine {words(np.eye(3, 4) * [1, 1, 0, 0])}", "singular, so normals"),
        ("--affine-file three.txt", "three.txt: it must have 3 or 4 rows of 4"),
        ("--axes RUF FLU", "hand"),
    ],
)
def test_a_bad_motion_is_refused(options, message, run):
    write_ply("in.ply", named("x y z nx ny nz", np.c_[POINTS, NORMALS]))
    np.savetxt("three.txt", ROUNDED)
    assert message in run(f"rotate in.ply -o out.ply {options}", status=1)
    assert not os.path.exists("out.ply")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("a.ply -o o.ply --affine 1 2 3", "12 or 16"),
        (f"a.ply -o o.ply --matrix {words(SKEW)}", "--affine"),
        (f"a.ply -o o.ply --affine {words(SKEW)} --scale 2", "--scale cannot join"),
        ("a.ply b.ply -o all.ply", "quatgpu merge"),
    ],
)
def test_bad_usage_names_the_way(arguments, message, run, capsys):
    with pytest.raises(SystemExit, match="2"):
        run(f"rotate {arguments}")
    assert message in capsys.readouterr().err.partition("error:")[2]
    assert not os.listdir()


def test_axes(run):
    write_ply("in.ply", named("x y z", [[1, 2, 3]]))
    run("rotate in.ply -o out.ply --axes RDF FLU")
    assert_array_equal(table("out.ply"), [[3, -1, -2]])


def test_a_quarter_turn_is_exact(run):
    Path("in.csv").write_text("x,y,z,vp_x,vp_y,vp_z\n5,0,0,1,0,0\n")
    run("rotate in.csv -o out.csv --euler z 90")
    assert Path("out.csv").read_text().split()[1] == "0.0,5.0,0.0,0.0,1.0,0.0"


@pytest.mark.parametrize("inverse", [False, True])
def test_every_swap_of_axes_is_exact(inverse):
    cloud, shift = qg.cloud.Cloud(SURVEY, NORMALS), np.array([1.0, 2, 3])
    for turn in TURN.create_group("O"):
        q, matrix = turn.as_quat(scalar_first=True), turn.as_matrix().round()
        out = cloud.transformed(q, translation=shift, inverse=inverse, backend="numpy")
        want = (SURVEY - shift) @ matrix if inverse else SURVEY @ matrix.T + shift
        assert_array_equal(out.points, want)
        assert_array_equal(out.normals, NORMALS @ (matrix if inverse else matrix.T))


def test_matrix_warns_of_a_scale_on_whole_numbers(run):
    Path("in.xyz").write_text("10 20 30\n")
    assert "--affine" in run(f"rotate in.xyz -o out.xyz --matrix {words(1.02 * np.eye(3))}")


@pytest.mark.parametrize(
    ("names", "factor", "shift"),
    [
        ("vp_x vp_y vp_z", 2, 5),
        ("scalar_OriginX scalar_OriginY scalar_OriginZ", 2, 5),
        ("Vp_X Vp_y Vp_z", 2, 5),
        ("velocity_x velocity_y velocity_z", 2, 0),
        ("flow_0 flow_1 flow_2", 2, 0),
        ("principal_curvature_x principal_curvature_y principal_curvature_z", 1, 0),
        ("scalar_NormalX scalar_NormalY scalar_NormalZ", 1, 0),
    ],
)
@pytest.mark.parametrize("suffix", [".ply", ".csv"])
def test_a_vector_moves_as_its_name_says(names, factor, shift, suffix, run):
    qg.cloud.Cloud(POINTS, fields=named(names, NORMALS)).write(f"in{suffix}")
    assert not run(f"rotate in{suffix} -o out{suffix} {EULER} --scale 2 --translate 5 5 5")
    columns = list(qg.cloud.read(f"out{suffix}").fields.values())
    got = np.transpose(columns) if columns else qg.cloud.read(f"out{suffix}").normals
    assert_allclose(got, factor * TURN.apply(NORMALS) + shift, atol=1e-14)


def test_a_vector_of_no_known_kind_is_named(run):
    write_ply("in.ply", named("x y z sigma_x sigma_y sigma_z", np.c_[POINTS, NORMALS]))
    assert "not moved: sigma_x, sigma_y, sigma_z" in run(f"rotate in.ply -o out.ply {EULER}")
    assert_array_equal(table("out.ply", "sigma_x sigma_y sigma_z"), NORMALS)


@pytest.mark.parametrize(
    ("names", "cells"),
    [
        ("vp_x,vp_y,vp_z", "NA,0,0"),
        ("normal_1,normal_2,normal_3", "1,0,0"),
        ("sensor_0,sensor_1,sensor_2", "1,0,0"),
        ("velocity_x,velocity_y", "1,0"),
        ("vx,vy,vx_comp,vy_comp", "1,0,1,0"),
        ("easting,northing", "1,0"),
        ("Dip (degrees),Dip direction (degrees)", "30,40"),
    ],
)
@pytest.mark.parametrize("target", ["out.csv", "out.tsv", "out.xyz"])
def test_a_vector_that_cannot_be_moved_is_named(names, cells, target, run):
    Path("in.csv").write_text(f"x,y,z,{names}\n5,0,0,{cells}\n")
    assert f"not moved: {names.replace(',', ', ')}" in run(f"rotate in.csv -o {target} {EULER}")
    last_row = Path(target).read_text().splitlines()[-1]
    assert last_row.replace(",", " ").split()[3:] == cells.split(",")


def test_fields_that_are_not_in_space_bring_no_warning(run):
    names = "x y z pixel_x pixel_y band_1 band_2 band_3 camera"
    Path("in.xyz").write_text(f"{names}\n5 0 0 1 2 3 4 5 left\n")
    assert not run(f"rotate in.xyz -o out.xyz {EULER}")


def test_a_normal_in_a_list_is_named(run):
    lines = ["ply", "format ascii 1.0", "element vertex 1"]
    lines += [*(f"property float {axis}" for axis in "xyz"), "property list uchar float normal"]
    Path("in.ply").write_text("\n".join([*lines, "end_header", "5 0 0 3 1 0 0\n"]))
    assert "not moved: normal" in run(f"rotate in.ply -o out.ply {EULER}")


@pytest.mark.parametrize("height", [0, 2])
def test_a_viewpoint_that_is_set_is_named(height, run):
    cloud = pypcd4.PointCloud.from_xyz_points(POINTS.astype("f4"))
    cloud.metadata.viewpoint = (0, 0, height, 1, 0, 0, 0)
    cloud.save("in.pcd")
    assert ("VIEWPOINT is not moved" in run(f"rotate in.pcd -o out.pcd {EULER}")) == bool(height)
    assert pypcd4.PointCloud.from_path("out.pcd").metadata.viewpoint == cloud.metadata.viewpoint
    assert not run("rotate in.pcd -o same.pcd")
    assert run(f"rotate in.pcd -o out.ply {EULER}").count("VIEWPOINT") == bool(height)


@pytest.mark.parametrize("text", [False, True])
@pytest.mark.parametrize("height", [0, 2])
def test_a_camera_of_pcl_that_is_set_is_named(height, text, run):
    names = [stem + axis for stem in ("view_p", "x_axis", "y_axis", "z_axis") for axis in "xyz"]
    camera = np.rec.fromarrays(np.c_[[0, 0, height, *np.eye(3).flat, 0]], names=[*names, "focal"])
    elements = {"vertex": np.rec.fromarrays(POINTS.T, names="x,y,z"), "camera": camera}
    described = [plyfile.PlyElement.describe(rows, name) for name, rows in elements.items()]
    plyfile.PlyData(described, text=text).write("in.ply")
    said = run(f"rotate in.ply -o out.ply {EULER}")
    assert f"{', '.join(names)} of its camera elements" in said if height else not said


def test_a_coordinate_system_is_only_said_to_be_stale_where_it_is(run):
    write_las("in.las", SURVEY)
    data = laspy.read("in.las")
    data.vlrs.append(laspy.VLR("LASF_Projection", 2112, "", b"LOCAL_CS[]\0"))
    data.write("in.las")
    assert not run("rotate in.las -o same.laz")
    assert "no longer applies" in run(f"rotate in.las -o out.laz {EULER}")
    assert "is kept" not in run(f"rotate in.las -o out.ply {EULER}")


def test_normals_in_one_las_dimension(run):
    write_las("in.las", POINTS, [laspy.ExtraBytesParams("Normal", "3f4")], Normal=NORMALS)
    assert not run(f"rotate in.las -o out.laz {EULER}")
    assert_allclose(laspy.read("out.laz")["Normal"], TURN.apply(NORMALS), atol=1e-6)


@pytest.mark.parametrize("name", ["in.xyz", "in.pts", "in.npy"])
def test_unnamed_normals_after_colours(name, run):
    rows = np.c_[POINTS, COLOURS, NORMALS]
    np.savetxt(name, rows, "%.17g", header="6" * name.endswith("pts"), comments="")
    np.save("in.npy", rows)
    assert "7 to 9 have unit length" in run(f"rotate {name} -o out.ply {EULER}")
    assert_allclose(table("out.ply", "nx ny nz"), TURN.apply(NORMALS), atol=1e-14)


@pytest.mark.parametrize("first", [[3, 4, 9, 10, 15, 30], 1.7e9 + np.arange(6) / 8])
@pytest.mark.parametrize("name", ["in.txt", "in.npy"])
def test_a_leading_id_or_time_needs_the_columns_named(first, name, run):
    np.savetxt("in.txt", rows := np.c_[first, POINTS], "%.17g")
    np.save("in.npy", rows)
    assert "--columns" in run(f"rotate {name} -o out.ply", status=1)
    assert "has 4 columns" in run(f"rotate {name} -o out.ply --columns x y z", status=1)
    assert not run(f"rotate --columns id x y z {name} -o out.ply {EULER}")
    assert_allclose(table("out.ply", "id x y z"), np.c_[first, TURN.apply(POINTS)], atol=1e-14)


def test_named_columns_of_a_scan_keep_their_layout(tmp_path):
    np.c_[NORMALS, POINTS].astype("<f4").tofile(path := tmp_path / "a.bin")
    qg.cloud.affine_file(path, path, 2 * np.eye(3, 4), columns=["nx", "ny", "nz", "x", "y", "z"])
    assert_allclose(np.fromfile(path, "<f4").reshape(6, 6), np.c_[NORMALS, 2 * POINTS], atol=1e-6)


@pytest.mark.parametrize(
    ("name", "columns", "message"),
    [("a.xyz", "x y y", "y twice"), ("a.xyz", "a b c", "must name x"), ("a.ply", "x y z", "own")],
)
def test_bad_columns(name, columns, message, run):
    Path(name).write_text("1 2 3\n")
    with pytest.raises(ValueError, match=message):
        qg.cloud.read(name, columns=columns.split())
