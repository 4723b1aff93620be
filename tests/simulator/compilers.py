"""NVIDIA's compilers, called as CuPy and Numba call them, but with no driver."""

import re
import subprocess
import tempfile
from functools import cache
from importlib.metadata import PackageNotFoundError, distribution
from pathlib import Path


@cache
def nvrtc_ptx(source, arch=80):
    from cuda.bindings import nvrtc

    _, program = nvrtc.nvrtcCreateProgram(source.encode(), b"kernel.cu", 0, [], [])
    # CuPy always adds -ftz=true.
    options = [f"-arch=compute_{arch}".encode(), b"-ftz=true", b"--std=c++17"]
    (failed,) = nvrtc.nvrtcCompileProgram(program, len(options), options)
    log = bytearray(nvrtc.nvrtcGetProgramLogSize(program)[1])
    nvrtc.nvrtcGetProgramLog(program, log)
    if failed:
        raise RuntimeError(log.decode())
    ptx = bytearray(nvrtc.nvrtcGetPTXSize(program)[1])
    nvrtc.nvrtcGetPTX(program, ptx)
    nvrtc.nvrtcDestroyProgram(program)
    return ptx.rstrip(b"\0").decode()


@cache
def numba_ptx(source, arch=80):
    from numba import cuda

    # With a signature, the decorator would ask the driver which GPU to compile for.
    decorator = re.search(r'@cuda\.jit\("(.*)", lto=False\)\ndef (\w+)', source)
    namespace = {"__name__": "generated"}
    exec(source.replace(decorator[0], f"def {decorator[2]}"), namespace)
    return cuda.compile_ptx(namespace[decorator[2]], decorator[1], cc=divmod(arch, 10))[0]


@cache
def _tool(package, name):
    files = distribution(package).files
    return str(next(file.locate() for file in files if file.name == name))


def _ptxas():
    try:
        return _tool("nvidia-cuda-nvcc", "ptxas")
    except PackageNotFoundError:
        return _tool("nvidia-cuda-nvcc-cu12", "ptxas")


def assemble(ptx, arch):
    """The assembler's report, and the machine code."""
    with tempfile.TemporaryDirectory() as folder:
        source, binary = Path(folder, "kernel.ptx"), Path(folder, "kernel.cubin")
        source.write_text(ptx)
        command = [_ptxas(), "-v", f"-arch=sm_{arch}", source, "-o", binary]
        report = subprocess.run(command, capture_output=True, text=True, check=True).stderr
        return report, binary.read_bytes()


def disassemble(code):
    with tempfile.NamedTemporaryFile() as binary:
        Path(binary.name).write_bytes(code)
        command = [_tool("nvidia-cuda-nvdisasm", "nvdisasm"), "--print-code", binary.name]
        return subprocess.check_output(command, text=True)
