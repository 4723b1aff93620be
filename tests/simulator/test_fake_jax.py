"""The fake is strict, so it holds every name that the project uses. Each must be real."""

import inspect
import json
from types import SimpleNamespace

import numpy as np
import pytest

from quatgpu_kernels.backends.cuda import dlpack
from tests.simulator import fake_jax
from tests.support import python

pytestmark = [pytest.mark.gpu, pytest.mark.simulated]

# Prints what is missing from the real library. Compiled functions list their parameters in __doc__.
_LOOK_UP = """
import functools, importlib, inspect, json, sys
for path, parameters, value in json.loads(sys.argv[1]):
    first, *rest = path.split(".")
    try:
        real = functools.reduce(getattr, rest, importlib.import_module(first))
    except AttributeError:
        print(path)
        continue
    try:
        text = str(inspect.signature(real))
    except (TypeError, ValueError):
        text = ""
    missing = [name for name in parameters if name not in text + (real.__doc__ or "")]
    if missing or value not in (None, real if isinstance(real, int) else None):
        print(path, missing, value)
"""


def _names(path, fake):
    for name, item in vars(fake).items():
        if name.startswith("_") and not name.startswith("__dlpack"):
            continue
        is_own = inspect.isfunction(item) or (
            "__init__" in vars(item if inspect.isclass(item) else object) and inspect.isclass(item)
        )
        parameters = inspect.signature(item).parameters.values() if is_own else []
        keywords = [
            p.name for p in parameters if p.default is not p.empty or p.kind == p.KEYWORD_ONLY
        ]
        yield f"{path}.{name}", keywords, item if type(item) is int else None
        if isinstance(item, SimpleNamespace) or inspect.isclass(item):
            yield from _names(f"{path}.{name}", item)


def _unreal(names):
    return python("-c", _LOOK_UP, json.dumps(list(names))).stdout.splitlines()


def test_jax_names_and_keywords():
    pytest.importorskip("jax")
    names = []
    # jax.Array is abstract; this class is what programs hold.
    for path, *rest in _names("jax", fake_jax.jax):
        names.append((path.replace("jax.Array.", "jax._src.array.ArrayImpl."), *rest))
    assert _unreal(names) == []
    assert len(_unreal([("jax.nothing", [], None), ("jax.numpy.empty", ["nothing"], None)])) == 2


def test_the_real_jax_makes_new_memory_for_each_result_even_while_tracing():
    """Only on the CPU, but the capsule and its deleter are the same code as on a GPU."""
    jax = pytest.importorskip("jax")
    made = []

    def allocate():
        with jax.ensure_compile_time_eval():
            made.extend(jax.numpy.empty((256,), np.uint8).__dlpack__() for _ in range(2))

    jax.jit(allocate)()
    assert len({dlpack.tensor_in(capsule).data for capsule in made}) == 2


def test_real_libraries_read_and_write_our_dlpack_structure():
    torch, jax = pytest.importorskip("torch"), pytest.importorskip("jax")
    tensor = torch.zeros(5, 4)[1:, :3]
    read = dlpack.tensor_in(capsule := tensor.__dlpack__())
    assert read.data + read.byte_offset == tensor.data_ptr()
    assert (read.device_type, read.shape[:2], read.strides[:2]) == (1, [4, 3], [4, 1])

    numbers = np.arange(6, dtype="float32").reshape(2, 3)
    array = dlpack.DeviceArray(numbers.ctypes.data, (2, 3), (12, 4), numbers.dtype, 0, numbers)

    class OnTheHost(dlpack.Export):
        def __dlpack_device__(self):
            return 1, 0

        def __dlpack__(self, **options):
            return super().__dlpack__(**options | {"stream": -1})

    assert np.array_equal(jax.numpy.from_dlpack(OnTheHost(None, array)), numbers)
    del capsule
