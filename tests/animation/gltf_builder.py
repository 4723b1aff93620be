"""Small glTF files, made to order."""

import base64
import copy
import json
import struct

import numpy as np
import pytest

_COMPONENTS = {"i1": 5120, "u1": 5121, "i2": 5122, "u2": 5123, "u4": 5125, "f4": 5126}
_TYPES = {1: "SCALAR", 2: "VEC2", 3: "VEC3", 4: "VEC4", 16: "MAT4"}


class Gltf(dict):
    def __init__(self, *nodes):
        super().__init__(asset={"version": "2.0"}, nodes=list(nodes), accessors=[], bufferViews=[])
        self.data = b""

    def view(self, array, **extra):
        self["bufferViews"].append(
            {"buffer": 0, "byteOffset": len(self.data), "byteLength": array.nbytes} | extra
        )
        self.data += array.tobytes() + bytes(-array.nbytes % 4)
        return len(self["bufferViews"]) - 1

    def accessor(self, rows, code="f4", **extra):
        rows = np.array(rows, code).reshape(len(rows), -1)
        described = {
            "componentType": _COMPONENTS[code],
            "count": len(rows),
            "type": _TYPES[rows.shape[1]],
        }
        self["accessors"].append({"bufferView": self.view(rows)} | described | extra)
        return len(self["accessors"]) - 1

    def sparse(self, rows):
        """An accessor that stores only the rows that are not zero."""
        used = np.flatnonzero(np.any(rows, axis=1))
        sparse = {
            "count": len(used),
            "indices": {"bufferView": self.view(used.astype("u4")), "componentType": 5125},
            "values": {"bufferView": self.view(np.float32(rows)[used])},
        }
        described = {"componentType": 5126, "count": len(rows), "type": "VEC3"}
        self["accessors"].append(described | {"sparse": sparse})
        return len(self["accessors"]) - 1

    def animate(self, node, path, times, values, interpolation="LINEAR", clip=0):
        """With no node, the path is a JSON pointer."""
        clips = self.setdefault("animations", [])
        clips += [{"channels": [], "samplers": []} for _ in range(clip + 1 - len(clips))]
        clip, target = clips[clip], {"node": node, "path": path}
        if node is None:
            target = {"path": "pointer", "extensions": {"KHR_animation_pointer": {"pointer": path}}}
        clip["channels"].append({"sampler": len(clip["samplers"]), "target": target})
        sampler = {"input": self.accessor(times), "output": self.accessor(values)}
        clip["samplers"].append(sampler | {"interpolation": interpolation})

    def mesh(self, node, **attributes):
        self.setdefault("meshes", []).append({"primitives": [{"attributes": attributes}]})
        self["nodes"][node]["mesh"] = len(self["meshes"]) - 1
        return self["meshes"][-1]["primitives"][0]

    def save(self, path, uri=None):
        buffer = {"byteLength": len(self.data)}
        if path.suffix == ".gltf":
            buffer["uri"] = (
                uri or f"data:application/gltf-buffer;base64,{base64.b64encode(self.data).decode()}"
            )
        content = json.dumps(self | {"buffers": [buffer]}).encode()
        if path.suffix != ".gltf":
            chunks = [(content + b" " * (-len(content) % 4), b"JSON"), (self.data, b"BIN\0")]
            body = b"".join(struct.pack("<I", len(data)) + kind + data for data, kind in chunks)
            content = b"glTF" + struct.pack("<II", 2, 12 + len(body)) + body
        path.write_bytes(content)
        return path


def changed(model, path, value):
    model = parent = copy.deepcopy(model)
    for key in path[:-1]:
        parent = parent[key]
    parent[path[-1]] = value
    return model


def paths(value, path=()):
    for key, item in value.items() if isinstance(value, dict) else enumerate(value):
        yield (*path, key)
        if isinstance(item, dict | list):
            yield from paths(item, (*path, key))


QUAD = np.array([[0, 0, 0], [1, 0, 0], [1, 2, 0], [0, 2, 0.5]])
FACES = np.array([[0, 1, 2], [0, 2, 3]])
SHIFTS = np.array([[[0, 0, 0], [0, 0, 1], [0, 0, 0], [0.5, 0, 0]], [[0, -1, 0], [2, 0, 1]] * 2])
#: How much each vertex follows the elbow rather than the shoulder.
SHARE = np.array([0, 0.25, 0.75, 1])
JOINTS, WEIGHTS = np.tile([0, 1, 0, 0], (4, 1)), np.c_[SHARE, 1 - SHARE, np.zeros((4, 2))]
PNG = b"\x89PNG\r\n\x1a\n and so on"


def arm():
    """A painted sleeve, whose elbow bends by a right angle in a second while it morphs."""
    model = Gltf(
        {"name": "sleeve", "skin": 0},
        {"name": "shoulder", "children": [2]},
        {"name": "elbow", "translation": [0, 1, 0]},
    )
    binds = np.tile(np.eye(4), (2, 1, 1))
    binds[0, 3, 1] = -1
    model["skins"] = [{"joints": [2, 1], "inverseBindMatrices": model.accessor(binds)}]
    primitive = model.mesh(
        0,
        POSITION=model.accessor(QUAD),
        NORMAL=model.accessor([[0, 0, 1]] * 4),
        TEXCOORD_0=model.accessor(100 * QUAD[:, :2], "u1", normalized=True),
        JOINTS_0=model.accessor(JOINTS, "u1"),
        WEIGHTS_0=model.accessor(WEIGHTS),
    )
    targets = [{"POSITION": model.sparse(SHIFTS[0])}, {"POSITION": model.accessor(SHIFTS[1])}]
    primitive |= {"indices": model.accessor(FACES.ravel(), "u2"), "targets": targets, "material": 0}
    model["materials"] = [{"pbrMetallicRoughness": {"baseColorTexture": {"index": 0}}}]
    model["textures"] = [{"source": 0}]
    model["images"] = [
        {"bufferView": model.view(np.frombuffer(PNG, "u1")), "mimeType": "image/png"}
    ]
    model.animate(2, "rotation", [0, 1], [[0, 0, 0, 1], [0, 0, 1, 1]])
    model.animate(0, "weights", [0, 1], [0, 0, 1, 0.5])
    return model


def arm_at(time):
    """Its vertices, by plain arithmetic."""
    points = QUAD + time * SHIFTS[0] + time / 2 * SHIFTS[1]
    turned = (points[:, 0] + 1j * (points[:, 1] - 1)) * 1j**time + 1j
    return points + SHARE[:, None] * (np.c_[turned.real, turned.imag, points[:, 2]] - points)


def with_draco(model, **options):
    """The arm, with its positions, influences and faces compressed."""
    draco = pytest.importorskip("DracoPy")
    generic = {7: np.float32(WEIGHTS), 4: np.uint8(JOINTS)}
    options = {"quantization_bits": 24, "preserve_order": True} | options
    data = draco.encode(np.float32(QUAD), np.uint32(FACES), generic_attributes=generic, **options)
    (position,) = {x["unique_id"] for x in draco.decode(data).attributes} - {4, 7}
    ids = {"POSITION": position, "JOINTS_0": 4, "WEIGHTS_0": 7}
    primitive = model["meshes"][0]["primitives"][0]
    for index in (primitive["indices"], *map(primitive["attributes"].get, ids)):
        del model["accessors"][index]["bufferView"]
    packed = {"bufferView": model.view(np.frombuffer(data, "u1")), "attributes": ids}
    primitive["extensions"] = {"KHR_draco_mesh_compression": packed}
    model["extensionsUsed"] = ["KHR_draco_mesh_compression"]
    return model


def with_meshopt(model, name="EXT_meshopt_compression", index_mode="TRIANGLES"):
    """The arm, with its positions and faces compressed."""
    library = pytest.importorskip("meshoptimizer")
    encode = (
        library.encode_index_buffer if index_mode == "TRIANGLES" else library.encode_index_sequence
    )
    primitive = model["meshes"][0]["primitives"][0]
    for index, data, mode, count, stride in [
        (
            primitive["attributes"]["POSITION"],
            library.encode_vertex_buffer(np.float32(QUAD)),
            "ATTRIBUTES",
            4,
            12,
        ),
        (primitive["indices"], encode(np.uint32(FACES.ravel()), 6, 4), index_mode, 6, 2),
    ]:
        model.view(np.frombuffer(data, "u1"))
        packed = model["bufferViews"].pop() | {"mode": mode, "count": count, "byteStride": stride}
        view = model["bufferViews"][model["accessors"][index]["bufferView"]]
        view |= {"buffer": 1, "extensions": {name: packed}}
    model["extensionsUsed"] = model["extensionsRequired"] = [name]
    return model


def slider(times, places, interpolation="LINEAR"):
    """One node, which moves along x."""
    model = Gltf({"name": "slider"})
    model.animate(0, "translation", times, np.outer(places, [1, 0, 0]), interpolation)
    return model
