"""Each format's rules beyond the samples: variants, ways of saving, damage and fuzzing."""

import struct
import tracemalloc
import warnings
from contextlib import nullcontext

import laspy
import numpy as np
import plyfile
import pytest

import quatgpu as qg
from quatgpu.cloud import Cloud, read, transform_file
from tests.support import mutations

CYCLE = [0.5, 0.5, 0.5, 0.5]  # x to y, y to z, z to x: exact in any type.
POINTS = np.array([[289814.15, 4320978.61, 170.76], [-1.5, 2.25, 3e-3], [7.0, 8.0, 9.5]])
CSV = "x,y,z,label\n289814.15,4320978.61,170.76,007\n-1.5,2.25,3e-3,café\n7.0,8.0,9.5,a\n"
PLY = (
    "ply\nformat ascii 1.0\nelement vertex 2\nproperty float x\n"
    "property float y\nproperty float z\n{}end_header\n"
)
BINARY_PLY = PLY.replace("ascii", "binary_little_endian")
PCD = (
    "VERSION 0.7\nFIELDS x y z\nSIZE 4 4 4\nTYPE F F F\nCOUNT 1 1 1\n"
    "WIDTH {0}\nHEIGHT 1\nPOINTS {0}\nDATA {1}\n"
)


@pytest.fixture
def saved(tmp_path):
    def save(name, content):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return save


def _cycled(path, suffix=None, **keywords):
    target = path.with_name(f"out{suffix or path.suffix}")
    transform_file(path, target, CYCLE, **keywords)
    return target


WAYS_TO_SAVE = {
    "plain": CSV,
    "byte-order mark": CSV.encode("utf-8-sig"),
    "UTF-16": CSV.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 with no mark": CSV.encode("utf-16-be"),
    "CRLF": CSV.replace("\n", "\r\n"),
    "CR": CSV.replace("\n", "\r"),
    "tabs": CSV.replace(",", "\t"),
    "spaces": CSV.replace(",", "   "),
    "padded": CSV.replace(",", " , "),
    "a space after each comma": CSV.replace(",", ", "),
    "a comma after each row": CSV.replace("\n", ",\n"),
    "decimal commas": CSV.replace(",", ";").replace(".", ","),
    "all quoted": '"' + CSV.replace(",", '","').replace("\n", '"\n"')[:-1],
    "title": "Survey 2026 12 21\nsep=,\n# by rover\n\n" + CSV,
    "commented header": "//" + CSV,
    "empty rows": CSV.replace("\n", "\n,,,\n\n"),
    "a row of units": CSV.replace("label\n", "label\nm,m,m,-\n"),
    "no last newline": CSV[:-1],
    "units and case": CSV.replace("x,y,z", "Easting (m),NORTHING [m],Elevation"),
    "other order": "".join(",".join(line.split(",")[::-1]) + "\n" for line in CSV.split()),
}


@pytest.mark.parametrize("way", WAYS_TO_SAVE)
def test_text_as_people_save_it(way, saved):
    path = saved("in.csv", WAYS_TO_SAVE[way])
    with (
        pytest.warns(UserWarning, match="comments")
        if way in ("title", "a row of units")
        else nullcontext()
    ):
        converted = _cycled(path, ".xyz")
    for cloud, shift in ((read(path), 0), (read(_cycled(path)), 1), (read(converted), 1)):
        np.testing.assert_array_equal(cloud.points, np.roll(POINTS, shift, 1))
        assert {k: v.tolist() for k, v in cloud.fields.items()} == {"label": ["007", "café", "a"]}


def test_text_keeps_its_comments_its_spelling_and_its_code_page(saved):
    text = (
        'Höhe\r\nx;y;z;t;note\r\n{};1403715273,262142976;"a;b"\r\n'
        "# Mitte\r\n{};0,500;=1+1\r\n# Ende\r\n"
    )
    path = saved("in.csv", text.format("1,5;2,5;3,5", "4;5;6").encode("cp1252"))
    assert _cycled(path).read_bytes() == text.format("3,5;1,5;2,5", "6,0;4,0;5,0").encode("cp1252")


@pytest.mark.parametrize("header", ["x;y;z;\n", ""])
def test_a_delimiter_that_ends_each_row_stays_but_is_no_field(header, saved):
    path = saved("a.csv", text := header + "1.5;2.5;3.5;\n")
    assert read(path).fields == read(path, columns=["z", "y", "x"]).fields == {}
    read(path).write(path)
    assert path.read_text() == text


def test_columns_beside_decimal_commas_are_numbers(saved):
    fields = read(saved("a.csv", "x;y;z;n;t\n1,5;2;3;7;0,5\n")).fields
    assert {name: values.tolist() for name, values in fields.items()} == {"n": [7], "t": [0.5]}


def test_new_text_stays_text(tmp_path):
    labels = ["=1+1", "two words", 'a "b", c', "", "#1"]
    cloud = Cloud(np.zeros((5, 3)), fields={"my label": labels})
    cloud.write(tmp_path / "a.xyz")
    assert read(tmp_path / "a.xyz").fields["my label"].tolist() == labels
    with pytest.warns(UserWarning, match="stays text"):
        cloud.write(tmp_path / "a.csv")
    assert read(tmp_path / "a.csv").fields["my label"].tolist() == ["'=1+1", *labels[1:]]
    with pytest.warns(UserWarning, match="holds no text.*my label"):
        cloud.write(tmp_path / "a.ply")


def test_unnamed_columns(saved):
    with pytest.warns(UserWarning, match="columns 7 to 9 have unit length"):
        cloud = read(saved("a.xyz", "1 2 3 255 0 9 0.6 0 -0.8\n4 5 6 1 2 3 0 1 0\n"))
    assert (cloud.normals[0].tolist(), list(cloud.fields)) == (
        [0.6, 0, -0.8],
        ["red", "green", "blue"],
    )
    with pytest.warns(UserWarning, match="will not be turned"):
        assert read(saved("a.xyz", "1 2 3 -5 -5 -5\n")).normals is None


def test_a_row_that_may_be_a_comment_is_reported(saved):
    with pytest.warns(UserWarning, match="'#2,4,5,6' are taken as comments"):
        assert len(read(saved("a.csv", "name,x,y,z\nA,1,2,3\n#2,4,5,6\n"))) == 1


def test_pts_with_several_scans(saved):
    path = saved("in.pts", "1\n1 2 3 -7\n2\n4 5 6 8\n7 8 9 9\n")
    assert _cycled(path).read_text() == "1\n3.0 1.0 2.0 -7\n2\n6.0 4.0 5.0 8\n9.0 7.0 8.0 9\n"


@pytest.mark.parametrize("header", [PLY.format(""), PCD.format(2, "ascii")], ids=["ply", "pcd"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_ascii_keeps_digits_that_its_declared_type_would_lose(header, encoding, saved):
    suffix, rows = ".ply" if "ply" in header else ".pcd", "5648349.895 1.5 2.5\n\n1 nan 3\n"
    out = _cycled(saved(f"in{suffix}", (header + rows).encode(encoding)))
    assert out.read_text() == header + "2.5 5648349.895 1.5\n1.0 nan 3.0\n"


@pytest.mark.parametrize(("text", "order"), [(True, "="), (False, "<"), (False, ">")])
def test_the_normals_of_faces_turn_too(text, order, tmp_path):
    vertices = np.array([(1, 2, 3), (4, 5, 6)], [("z", "f4"), ("x", "f8"), ("y", "f4")])
    corners = [np.arange(n) % 2 for n in (3, 4, 3)]
    faces = np.array(
        [(c, 1, 0, 0) for c in corners],
        [("vertex_indices", "O"), *((f"n{a}", "f4") for a in "xyz")],
    )
    elements = [
        plyfile.PlyElement.describe(*pair) for pair in ((faces, "face"), (vertices, "vertex"))
    ]
    plyfile.PlyData(elements, text, order).write(tmp_path / "in.ply")
    if order == ">":  # plyfile writes the scalars of such an element in the machine's own order.
        content = (tmp_path / "in.ply").read_bytes()
        (tmp_path / "in.ply").write_bytes(
            content.replace(struct.pack("<3f", 1, 0, 0), struct.pack(">3f", 1, 0, 0))
        )
    out = plyfile.PlyData.read(_cycled(tmp_path / "in.ply"))
    assert out["vertex"].data.tolist() == [(3, 1, 2), (6, 4, 5)]
    assert [(f[0].tolist(), *f[1:]) for f in out["face"].data.tolist()] == [
        (c.tolist(), 0, 1, 0) for c in corners
    ]


@pytest.mark.parametrize(("text", "order"), [(True, "="), (False, "<")])
def test_lists_on_vertices_are_kept(text, order, tmp_path):
    views = [[0, 3], [7], [1, 2, 4]]
    vertices = np.array(
        [(i, np.int32(each), 2, 3) for i, each in enumerate(views)],
        [("x", "f4"), ("views", "O"), ("y", "f4"), ("z", "f4")],
    )
    element = plyfile.PlyElement.describe(vertices, "vertex")
    plyfile.PlyData([element], text, order).write(path := tmp_path / "in.ply")
    read(path).transformed(CYCLE).write(tmp_path / "whole.ply")
    for out in (_cycled(path), tmp_path / "whole.ply"):
        rows = plyfile.PlyData.read(out)["vertex"].data.tolist()
        assert [(x, v.tolist(), y, z) for x, v, y, z in rows] == [
            (3, each, i, 2) for i, each in enumerate(views)
        ]
    with pytest.warns(UserWarning, match="holds no lists.*views"):
        _cycled(path, ".npy")


@pytest.mark.parametrize("header", [BINARY_PLY.format(""), PCD.format(2, "binary")])
def test_a_binary_file_whose_header_lines_end_in_cr(header, saved):
    body = b"\n\r\n\x40" * 6
    name = "a.ply" if "ply" in header else "a.pcd"
    assert read(saved(name, header.replace("\n", "\r").encode() + body)).points.tobytes() == body


def test_positions_in_other_elements_are_named(saved):
    lamp = "element lamp 1\n" + "".join(f"property float {axis}\n" for axis in "xyz")
    with pytest.warns(UserWarning, match="x, y, z of its lamp elements are not moved"):
        _cycled(saved("in.ply", PLY.format(lamp) + "1 2 3\n" * 3))


@pytest.mark.parametrize("suffix", [".las", ".laz"])
@pytest.mark.parametrize("kept", [0.3, 0.9])
def test_las_that_ends_in_zeros_is_reported(suffix, kept, tmp_path):
    Cloud(np.random.default_rng(0).uniform(9, 99, (3000, 3))).write(path := tmp_path / f"a{suffix}")
    whole = path.read_bytes()
    path.write_bytes(whole[: int(kept * len(whole))].ljust(len(whole), b"\0"))
    # Uncompressed zeros are a point within these bounds, and so could be real.
    expected = pytest.raises(ValueError, match="truncated")
    with expected if suffix == ".laz" else pytest.warns(UserWarning, match="truncated"):
        read(path)


def test_las_whose_header_counts_no_points(tmp_path):
    for name in ("a.las", "a.laz"):
        Cloud(np.eye(3)).write(tmp_path / name)
        content = bytearray((tmp_path / name).read_bytes())
        content[107:131], content[247:255] = bytes(24), bytes(8)
        (tmp_path / name).write_bytes(content)
    with pytest.warns(UserWarning, match="counts 0 points, but it has 3"):
        assert laspy.read(_cycled(tmp_path / "a.las")).xyz.tolist() == np.eye(3)[[1, 2, 0]].tolist()
    with pytest.raises(ValueError, match="counts no points"):
        read(tmp_path / "a.laz")


def test_integer_positions_become_floats(saved):
    path = saved("in.ply", PLY.format("").replace("float", "short") + "1 2 3\n4 5 6\n")
    with pytest.warns(UserWarning, match="x, y, z become float64"):
        out = _cycled(path, scale=0.5)
    assert plyfile.PlyData.read(out)["vertex"].data.tolist() == [(1.5, 0.5, 1), (3, 2, 2.5)]


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", ["<f4", ">f8"])
def test_npy_keeps_its_shape_and_type(order, dtype, tmp_path):
    grid = np.arange(24, dtype=dtype).reshape(2, 3, 4).copy(order)
    np.save(tmp_path / "in.npy", grid)
    np.testing.assert_array_equal(
        np.load(_cycled(tmp_path / "in.npy")), grid[..., [2, 0, 1, 3]], strict=True
    )


@pytest.mark.parametrize(
    "suffix", [".ply", ".pcd", ".las", ".laz", ".bin", ".npy", ".xyz", ".csv", ".pts"]
)
def test_an_empty_cloud(suffix, tmp_path):
    Cloud(np.empty((0, 3))).write(tmp_path / f"in{suffix}")
    assert read(_cycled(tmp_path / f"in{suffix}")).points.shape == (0, 3)


@pytest.mark.parametrize("suffix", [".ply", ".pcd", ".las", ".npy", ".csv"])
def test_a_cloud_may_be_changed_before_it_is_written(suffix, tmp_path):
    path = tmp_path / f"a{suffix}"
    Cloud(POINTS / 1e3, fields={"old": [1, 2, 3], "kept": [0.5, 1.5, 2.5]}).write(
        path, fields="native"
    )
    cloud = read(path)
    cloud.points, cloud.normals = cloud.points[:2] + 1, np.eye(3)[:2]
    cloud.fields = {"kept": cloud.fields["kept"][:2] * 3, "new": np.array([2**40, 5])}
    cloud.write(path)
    again = read(path)
    np.testing.assert_allclose(again.points, POINTS[:2] / 1e3 + 1, atol=1e-5)
    assert again.normals.tolist() == [[1, 0, 0], [0, 1, 0]]
    assert (again.fields["kept"].tolist(), again.fields["new"].tolist()) == ([1.5, 4.5], [2**40, 5])


def test_las_chooses_its_grid_again_and_keeps_waveforms(tmp_path):
    header = laspy.LasHeader(version="1.4", point_format=9)
    header.scales, header.global_encoding.waveform_data_packets_internal = [1e-3, 1e-3, 1e-4], True
    header.vlrs.append(laspy.VLR("LAStools", 30, "an index", b"old"))
    data = laspy.LasData(header, laspy.ScaleAwarePointRecord.zeros(2, header=header))
    data.xyz = [[2e6, 0.001, 0.0001], [-2e6, 1, 2]]
    data.evlrs = laspy.vlrs.vlrlist.VLRList([laspy.VLR("LASF_Spec", 65535, "waves", b"~~~")])
    data.write(tmp_path / "in.las")
    with pytest.warns(UserWarning, match="index|loses precision") as caught:
        out = _cycled(tmp_path / "in.las", ".laz", translation=[9e6, 0, 0])
    assert len(caught) == 2
    back = laspy.read(out)
    np.testing.assert_allclose(
        back.xyz, [[9e6 + 1e-4, 2e6, 0.001], [9e6 + 2, -2e6, 1]], rtol=0, atol=1e-8
    )
    assert out.read_bytes()[back.header.start_of_waveform_data_packet_record + 60 :] == b"~~~"
    with pytest.warns(UserWarning, match="no NaN, so 1 points"):
        Cloud([[1, 2, 3], [np.nan] * 3]).write(tmp_path / "nan.las")


FACES = "element face 2\nproperty list uchar int vertex_indices\n"
REFUSED = [
    (
        "a.ply",
        BINARY_PLY.format("").replace(" 2", " 99999999999"),
        "truncated: 99,999,999,999 vertex.*byte 12",
    ),
    (
        "a.ply",
        BINARY_PLY.format(FACES).encode() + bytes(24) + b"\3" + bytes(12) + b"\4\0",
        "truncated: face 2 of 2",
    ),
    ("a.ply", PLY.format("") + "1 2 3\n", "line 8: truncated.*promises 2.*after 1"),
    ("a.ply", PLY.format(FACES) + "1 2 3\n4 5 6\n3 0 1 0\n3 0", "line 13: truncated"),
    ("a.ply", PLY.format("") + "1 2\n4 5 6\n", "line 8: '1 2' has 2 values"),
    ("a.ply", PLY.format("") + "1 2 3\n4 five 6\n", "line 9: y is 'five'"),
    ("a.ply", PLY.format("") + "1 2 3\n" * 3, "line 10: there are more rows"),
    ("a.ply", PLY.format("property uchar red\n") + "1 2 3 256\n" * 2, "red is '256', not a uint8"),
    (
        "a.ply",
        PLY.format("property list uchar int v\n") + "1 2 3 1\n4 5 6 0\n",
        "line 9: '1 2 3 1'",
    ),
    ("a.ply", PLY.format("property half w\n"), "line 7: 'property half w'"),
    (
        "a.ply",
        PLY.format("").replace("float x", "uint packed_position") + "1 2 3\n" * 2,
        "compressed splats",
    ),
    ("a.ply", "solid cube", "not a PLY file"),
    ("a.ply", PLY[:40], "no end_header"),
    ("a.pcd", PCD.format(10**12, "binary"), "truncated: 1,000,000,000,000 points"),
    (
        "a.pcd",
        PCD.format(10**8, "binary_compressed").encode() + struct.pack("<II", 1, 12 * 10**8) + b"\0",
        "damaged",
    ),
    ("a.pcd", PCD.format(1, "binary_zstd"), "binary_zstd.* is not handled"),
    ("a.pcd", PCD.format(1, "ascii").replace("WIDTH 1", "WIDTH 2"), "WIDTH times HEIGHT"),
    ("a.bin", bytes(40), "8 bytes are left at byte 32"),
    ("a.bin", np.float32([[0.5, 0.25, 3.5, 9, i % 32] for i in range(64)]).tobytes(), "nuScenes"),
    ("a.las", b"LASF" + bytes(100), "truncated: the header"),
    (
        "a.npy",
        b"\x93NUMPY\1\0\x46\0{'descr': '<f8', 'fortran_order': False, "
        b"'shape': (99999999999, 3), }\n",
        "truncated",
    ),
    ("a.pts", "5\n1 2 3\n", "truncated.*promises 5 points, but 1 follow"),
    ("a.csv", "x,y,z\n1,2,3\n4,5\n", "line 3: '4,5' has 2 values"),
    ("a.csv", "x,y,z\n1,5,2,5,3,5\n", "line 2: .*header's 3 values"),
    ("a.csv", 'x,y,z\n"289,814.15",2.5,3.5\n', "line 2: x is '289,814.15'.*thousands"),
    ("a.csv", "x\ty\tz\n1,234\t2,345\t3\n", "may mark decimals or thousands"),
    ("a.csv", "lon,lat,alt\n1,2,3\n", "line 1: .*does not name x, y and z"),
    ("a.csv", "x,y,z,x\n1,2,3,4\n", "names x twice"),
    ("a.xyz", "1 0.5 0.5 0.5\n2 1.5 1.5 1.5\n3 2.5 2.5 2.5\n", "as an id does"),
    ("a.xyz", "1 2\n1 2 3\n", "line 1: '1 2' is not a row of 3"),
    ("a.xyz", b"\0\1\2" * 9, "binary data"),
    ("a.csv", "x,y,z\n1,2,3\n#DIV/0!,2,3\n", "line 3: x is '#DIV/0!'"),
    ("a.xyz", "", "it is empty"),
    ("a.obj", "", r"\.obj is not a cloud format"),
]


@pytest.mark.parametrize(("name", "content", "message"), REFUSED, ids=range(len(REFUSED)))
def test_refusals_give_the_file_the_place_and_the_cause(name, content, message, saved):
    path = saved(name, content)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=f"{name}.*{message}"):
            read(path)
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()


def _seeds(folder):
    rng = np.random.default_rng(0)
    cloud = Cloud(
        rng.normal(size=(9, 3)), qg.random(9, rng=0)[:, 1:], {"red": np.arange(9, dtype="u1")}
    )
    for suffix in (".ply", ".pcd", ".npy", ".csv", ".pts", ".las", ".laz"):
        cloud.write(folder / f"seed{suffix}")
        yield suffix, (folder / f"seed{suffix}").read_bytes()
    faces = FACES + "property float nx\nproperty float ny\nproperty float nz\n"
    yield ".ply", (PLY.format(faces) + "1 2 3\n4 5 6\n3 0 1 0 0 0 1\n4 0 1 0 1 1 0 0\n").encode()
    yield (
        ".ply",
        BINARY_PLY.format(faces).encode() + bytes(24) + b"\3" + bytes(24) + b"\4" + bytes(28),
    )
    yield ".pcd", (PCD.format(2, "ascii") + "1 2 3\n4 5 6\n").encode()
    yield (
        ".pcd",
        PCD.format(2, "binary_compressed").encode()
        + struct.pack("<II", 25, 24)
        + b"\27"
        + bytes(24),
    )
    views = "property list uchar int views\n"
    yield ".ply", (PLY.format(views) + "1 2 3 2 0 1\n4 5 6 0\n").encode()
    yield ".ply", BINARY_PLY.format(views).encode() + bytes(12) + b"\1" + bytes(17)
    yield ".xyz", WAYS_TO_SAVE["UTF-16"]
    yield ".csv", WAYS_TO_SAVE["decimal commas"].encode()


@pytest.mark.slow
def test_fuzzed_files_are_read_or_refused_by_name(saved, tmp_path):
    outcomes = []
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        for seed, (suffix, content) in enumerate(_seeds(tmp_path)):
            for damaged in mutations(content, 60, seed):
                try:
                    count = len(read(path := saved(f"fuzz{suffix}", damaged)))
                    outcomes.append(len(read(_cycled(path))) == count or ".la" in suffix)
                except ValueError as error:
                    outcomes.append(None if str(tmp_path) in str(error) else repr(error))
    assert set(outcomes) == {True, None}
