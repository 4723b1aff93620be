"""Independent looks at a saved GLB: the specification's rules, and what Assimp reads."""

import json
import re
import shutil
import struct
import subprocess
from xml.etree import ElementTree

import numpy as np
import pytest

_TYPES = {5120: "i1", 5121: "u1", 5122: "i2", 5123: "u2", 5125: "u4", 5126: "f4"}
_WIDTHS = {"SCALAR": 1, "VEC2": 2, "VEC3": 3, "VEC4": 4, "MAT4": 16}


def _refuse(word):
    raise AssertionError(f"JSON has no {word}")


class Glb(dict):
    """Opening one checks it."""

    def __init__(self, path):
        raw = path.read_bytes()
        magic, version, size, length, kind = struct.unpack_from("<4sIII4s", raw)
        assert (magic, version, size, kind, length % 4) == (b"glTF", 2, len(raw), b"JSON", 0)
        super().__init__(json.loads(raw[20 : 20 + length].decode(), parse_constant=_refuse))
        self.data = raw[28 + length :]
        assert raw[20 + length : 28 + length] == struct.pack("<I", len(self.data)) + b"BIN\0"
        assert self["buffers"] == [{"byteLength": len(self.data)}]
        assert len(self.data) % 4 == 0
        assert self["asset"]["version"] == "2.0"
        assert self["scenes"][self["scene"]]["nodes"]
        self._check_members(self)
        for i in range(len(self["accessors"])):
            self.array(i)
        for mesh in self.get("meshes", ()):
            assert len({len(primitive.get("targets", ())) for primitive in mesh["primitives"]}) == 1
            for primitive in mesh["primitives"]:
                self._check_primitive(primitive)
        self._check_clip()

    def _check_members(self, value):
        assert value is not None
        assert value != []
        if isinstance(value, dict):
            assert set(value.get("extensions", ())) <= set(self.get("extensionsUsed", ()))
            value = [x for key, x in value.items() if key not in ("extras", "extensions")]
        for member in value if isinstance(value, list) else ():
            self._check_members(member)

    def view(self, index):
        view = self["bufferViews"][index]
        assert 0 < view["byteLength"] <= len(self.data) - view["byteOffset"]
        assert view["byteOffset"] % 4 == 0
        return self.data[view["byteOffset"] :][: view["byteLength"]]

    def _rows(self, user, code, count, width):
        dtype, view = np.dtype(_TYPES[code]), self["bufferViews"][user["bufferView"]]
        stride = view.get("byteStride", width * dtype.itemsize)
        assert stride % 4 == 0 or view.get("target") != 34962
        content, start = self.view(user["bufferView"]), user.get("byteOffset", 0)
        return np.ndarray((count, width), dtype, content, start, (stride, dtype.itemsize))

    def array(self, index):
        accessor = self["accessors"][index]
        code, count, width = accessor["componentType"], accessor["count"], _WIDTHS[accessor["type"]]
        rows = np.zeros((count, width), _TYPES[code])
        if "bufferView" in accessor:
            rows[:] = self._rows(accessor, code, count, width)
        if sparse := accessor.get("sparse"):
            at = self._rows(
                sparse["indices"], sparse["indices"]["componentType"], sparse["count"], 1
            )
            assert (at[1:] > at[:-1]).all()
            rows[at[:, 0]] = self._rows(sparse["values"], code, sparse["count"], width)
        assert count > 0
        assert np.isfinite(rows).all()
        if "min" in accessor:
            assert (accessor["min"], accessor["max"]) == (
                rows.min(0).tolist(),
                rows.max(0).tolist(),
            )
        return rows

    def _check_primitive(self, primitive):
        attributes = {name: self.array(i) for name, i in primitive["attributes"].items()}
        (count,) = {len(rows) for rows in attributes.values()}
        for owner in (primitive["attributes"], *primitive.get("targets", ())):
            assert {self["accessors"][i]["count"] for i in owner.values()} == {count}
            if "POSITION" in owner:
                assert self["accessors"][owner["POSITION"]].keys() >= {"min", "max"}
                assert self["accessors"][owner["POSITION"]]["componentType"] == 5126
        if "NORMAL" in attributes:
            np.testing.assert_allclose(np.linalg.norm(attributes["NORMAL"], axis=1), 1, atol=1e-5)
        if weights := [x for name, x in attributes.items() if name.startswith("WEIGHTS_")]:
            np.testing.assert_allclose(np.hstack(weights).sum(1), 1, atol=1e-6)
            assert attributes["JOINTS_0"].dtype in ("u1", "u2")
        if "indices" in primitive:
            indices = self.array(primitive["indices"])
            assert indices.max() < min(count, np.iinfo(indices.dtype).max)

    def _check_clip(self):
        (clip,) = self["animations"]
        self.channels = {}
        for channel in clip["channels"]:
            sampler, target = clip["samplers"][channel["sampler"]], channel["target"]
            times, node = self.array(sampler["input"])[:, 0], self["nodes"][target["node"]]
            assert "min" in self["accessors"][sampler["input"]]
            assert times[0] >= 0
            assert (np.diff(times) > 0).all()
            assert "matrix" not in node
            keys = self.array(sampler["output"]).reshape(len(times), -1)
            if target["path"] == "weights":
                assert keys.shape[1] == len(
                    self["meshes"][node["mesh"]]["primitives"][0]["targets"]
                )
            if target["path"] == "rotation":
                np.testing.assert_allclose(np.linalg.norm(keys, axis=1), 1, atol=1e-6)
                assert ((keys[1:] * keys[:-1]).sum(1) > -1e-6).all()
            self.channels[target["node"], target["path"]] = keys
        assert len(self.channels) == len(clip["channels"]), "two channels have one target"


def in_assimp(path):
    """The scene, as the XML of Assimp's own dump."""
    if not shutil.which("assimp"):
        pytest.skip("needs Assimp's command-line tool")
    dump = path.with_name(f"{path.name}.xml")
    # The first applies Assimp's usual processing, and the second none.
    for arguments in (["info", path], ["dump", path, dump, "-r"]):
        done = subprocess.run(["assimp", *arguments], capture_output=True, timeout=60)
        assert done.returncode == 0, done.stdout
        assert arguments[0] == "dump" or re.search(rb"Animations: +1\n", done.stdout)
    return ElementTree.fromstring(dump.read_text(errors="replace")).find("Scene")
