"""Shared libraries whose functions are written in Python."""

import atexit
import ctypes
import inspect
import subprocess
import sys
import tempfile
import traceback
from pathlib import Path

from . import errors
from .errors import CudaError

_functions = {}

# Every argument of these interfaces is an integer or a pointer, so one signature forwards them all.
_PRELUDE = """
#define ALL long a, long b, long c, long d, long e, long f, long g, long h, long i, long j, long k
#define THEM a, b, c, d, e, f, g, h, i, j, k
void *(*standin_lookup)(const char *);
int standin_closed;
#define FORWARD(name) long name(ALL) { \\
    static int (*found)(ALL); \\
    if (standin_closed) return 0; \\
    return (found ? found : (found = standin_lookup(#name)))(THEM); }
"""


def put(pointer, value, type=ctypes.c_uint64):
    """Give a result through a pointer, unless that is null."""
    if pointer:
        type.from_address(pointer).value = value


def export(function, name=None):
    """Parameters annotated `int` are 32 bits wide; the others are pointers, handles and sizes."""

    def guarded(*args):
        try:
            return function(*args) or 0
        except CudaError as error:
            if error.code not in (errors.OUT_OF_MEMORY, errors.INVALID_CONTEXT):
                print(f"{name or function.__name__}: {error}", file=sys.stderr)
            return error.code
        except Exception:
            traceback.print_exc()
            return errors.LAUNCH_FAILED

    parameters = inspect.signature(function).parameters.values()
    types = [ctypes.c_int if p.annotation is int else ctypes.c_uint64 for p in parameters]
    key = (name or function.__name__).encode()
    _functions[key] = ctypes.CFUNCTYPE(ctypes.c_int, *types)(guarded)
    return function


@ctypes.CFUNCTYPE(ctypes.c_void_p, ctypes.c_char_p)
def _lookup(name):
    def missing():
        print(f"the simulated GPU has no {name.decode()}", file=sys.stderr)
        return errors.NOT_SUPPORTED

    if name not in _functions:
        export(missing, name.decode())
    return ctypes.cast(_functions[name], ctypes.c_void_p).value


def keep_for_ever(*objects):
    """Libraries free their memory and contexts while the interpreter exits."""
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(objects))


def load(soname, source, forwarded=(), loader=ctypes.CDLL):
    """From now on this process finds the library under `soname`."""
    text = _PRELUDE + source + "".join(f"FORWARD({name})\n" for name in forwarded)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "library.c").write_text(text)
        # Programs ask for the runtime's symbols with the library's name as their version.
        flags = f"-Wl,-soname,{soname},-Bsymbolic,--default-symver"
        command = ["cc", "-shared", "-fPIC", flags, "library.c", "-o", soname]
        subprocess.run(command, cwd=folder, check=True)
        library = loader(str(Path(folder, soname)), ctypes.RTLD_GLOBAL)
    lookup = ctypes.cast(_lookup, ctypes.c_void_p).value
    ctypes.c_uint64.in_dll(library, "standin_lookup").value = lookup
    keep_for_ever(_functions, _lookup)
    # C++ destructors call in after Python has gone.
    atexit.register(setattr, ctypes.c_int.in_dll(library, "standin_closed"), "value", 1)
    return library
