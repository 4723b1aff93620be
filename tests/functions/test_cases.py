"""Worked examples, and inputs of the kinds that have broken other libraries."""

import json

import numpy as np

import quatgpu as qg
from quatgpu._selftest.layouts import LAYOUTS
from tests.support import HOST_LAYOUTS, on_all, shared

_LAYOUTS = {
    None: np.asarray,
    "readonly": HOST_LAYOUTS["read-only"],
    "strided": LAYOUTS["strided"],
    "bigendian": HOST_LAYOUTS["big-endian"],
}


def _variable(entry, name, value):
    if not isinstance(value, list):
        return value
    dtype = "float64" if name in ("times", "t", "translation") else entry["dtype"]
    return _LAYOUTS[entry.get("layout")](np.array(value, dtype))


def _holds(entry):
    variables = {name: _variable(entry, name, v) for name, v in entry.get("inputs", {}).items()}
    got = eval(entry["call"], {"qg": qg, "np": np, "generalized": qg.generalized, **variables})
    if entry["compare"] == "nan":
        return np.isnan(got).all()
    want = np.array(entry["expect"])
    error = np.abs(got - want)
    if entry["compare"] == "up_to_sign":
        error = np.minimum(error.max(-1), np.abs(got + want).max(-1))
    return np.shape(got) == want.shape and error.max() <= entry["atol"]


@on_all
def test_every_entry(backend):
    entries = [
        e for n in ("worked.json", "hard.json") for e in json.loads(shared("cases", n).read_bytes())
    ]
    assert len(entries) > 80
    with qg.use_backend(backend):
        assert [entry["call"] for entry in entries if not _holds(entry)] == []
