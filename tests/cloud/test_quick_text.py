"""Text through polars gives what text without it does."""

import sys
import warnings

import numpy as np
import pytest

from quatgpu._io import quick_text
from quatgpu.cloud import read, transform_file
from tests.support import mutations

from .test_cloud_formats import CYCLE, PCD, PLY, WAYS_TO_SAVE

SAMPLES = {f"{way}.csv": content for way, content in WAYS_TO_SAVE.items()} | {
    "ragged spaces.xyz": " 1.5  2.5\t3.5 07\n-4e2 nan +6 8 \n",
    "empty cells.csv": "x,y,z,a,b\n1.5,2.5,3.5,,1.50\n4.5,,6.5,7,\n",
    "two scans.pts": "1\n1.5 2 3 -7\n2\n4 5 6 8\n7 8 9 9\n",
    "ascii.ply": PLY.format("property uchar red\n") + "1.5 2.5 3.5 7\n0.1 nan 6 255\n",
    "ascii.pcd": PCD.format(2, "ascii") + "1.5 2.5 3.5\nnan nan nan\n",
}


def _outcome(path, worth, monkeypatch):
    monkeypatch.setattr(quick_text, "WORTH_POLARS", worth)
    monkeypatch.setattr(quick_text, "BLOCK_BYTES", 40)
    target, found = path.with_stem("out"), []
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        try:
            transform_file(path, target, CYCLE, backend="numpy")
            for cloud in (read(path), read(target)):
                found += [cloud.points.tolist(), {k: v.tolist() for k, v in cloud.fields.items()}]
        except ValueError as error:
            return path.name in str(error) or error
    return repr(found)


def _bytes(content):
    return content if isinstance(content, bytes) else content.encode()


@pytest.mark.parametrize("name", SAMPLES)
def test_the_same_values_either_way(name, tmp_path, monkeypatch):
    (path := tmp_path / name).write_bytes(_bytes(SAMPLES[name]))
    slow, quick = (_outcome(path, worth, monkeypatch) for worth in (np.inf, 0))
    assert isinstance(slow, str)
    assert quick == slow


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["plain.csv", "decimal commas.csv", "ragged spaces.xyz", "ascii.ply"]
)
def test_damaged_text_fares_the_same_either_way(name, tmp_path, monkeypatch):
    for damaged in mutations(_bytes(SAMPLES[name]), 80, 0):
        (path := tmp_path / name).write_bytes(damaged)
        assert _outcome(path, 0, monkeypatch) == _outcome(path, np.inf, monkeypatch), damaged


@pytest.mark.parametrize("is_installed", [True, False])
def test_a_large_table_keeps_its_untouched_text(is_installed, tmp_path, monkeypatch):
    if not is_installed:
        monkeypatch.setitem(sys.modules, "polars", None)
    monkeypatch.setattr(quick_text, "_imported", quick_text._imported.__wrapped__)
    parsed, parse = [], quick_text._parse
    monkeypatch.setattr(quick_text, "_parse", lambda *given: parsed.append(1) or parse(*given))
    rows = "".join(f"{{0}},{i:07},1.500,1e3,{'long text ' * 9}\n" for i in range(10_000))
    (path := tmp_path / "a.csv").write_text("x,y,z,id,a,b,c\n" + rows.format("1.5,2.5,3.5"))
    transform_file(path, path, CYCLE)
    assert path.read_text() == "x,y,z,id,a,b,c\n" + rows.format("3.5,1.5,2.5")
    assert bool(parsed) == is_installed


def test_an_error_in_a_later_block_gives_its_line(tmp_path, monkeypatch):
    monkeypatch.setattr(quick_text, "WORTH_POLARS", 0)
    monkeypatch.setattr(quick_text, "BLOCK_BYTES", 1000)
    (path := tmp_path / "a.csv").write_text("x,y,z\n" + "1.5,2.5,3.5\n" * 9000 + "1,two,3\n")
    with pytest.raises(ValueError, match="line 9002: y is 'two'"):
        transform_file(path, tmp_path / "b.csv", CYCLE)
    assert list(tmp_path.iterdir()) == [path]
