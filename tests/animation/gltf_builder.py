"""Small glTF files, made to order."""

import base64
import json
import struct

import numpy as np

_COMPONENTS = {"i1": 5120, "u1": 5121, "i2": 5122, "u2": 5123, "u4": 5125, "f4": 5126}
_TYPES = {1: "SCALAR", 3: "VEC3", 4: "VEC4", 16: "MAT4"}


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

    def animate(self, node, path, times, values, interpolation="LINEAR"):
        clip = self.setdefault("animations", [{"channels": [], "samplers": []}])[0]
        clip["channels"].append(
            {"sampler": len(clip["samplers"]), "target": {"node": node, "path": path}}
        )
        sampler = {"input": self.accessor(times), "output": self.accessor(values)}
        clip["samplers"].append(sampler | {"interpolation": interpolation})

    def mesh(self, node, **attributes):
        self.setdefault("meshes", []).append({"primitives": [{"attributes": attributes}]})
        self["nodes"][node]["mesh"] = len(self["meshes"]) - 1

    def save(self, path, uri=None):
        buffer = {"byteLength": len(self.data)}
        if path.suffix == ".gltf":
            buffer["uri"] = (
                uri or f"data:application/gltf-buffer;base64,{base64.b64encode(self.data).decode()}"
            )
        content = json.dumps(self | {"buffers": [buffer]}).encode()
        if path.suffix == ".glb":
            chunks = [(content + b" " * (-len(content) % 4), b"JSON"), (self.data, b"BIN\0")]
            body = b"".join(struct.pack("<I", len(data)) + kind + data for data, kind in chunks)
            content = b"glTF" + struct.pack("<II", 2, 12 + len(body)) + body
        path.write_bytes(content)
        return path
