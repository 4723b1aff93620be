"""The CUDA C++ kernels through cuda-bindings, which PyTorch's CUDA wheel brings."""

from __future__ import annotations

from typing import Any

from cuda.bindings import nvrtc

from ..protocol import CompileError
from . import driver
from .dialects import CPP
from .driver_queue import DriverQueue


def _checked(returned: tuple[Any, ...]) -> Any:
    if returned[0]:
        raise CompileError(f"NVRTC reported {returned[0].name}")
    return returned[-1]


def _version() -> str:
    _checked(returned := nvrtc.nvrtcVersion())
    return f"{returned[1]}.{returned[2]}"


def target_for(capability: int, supported: list[int]) -> str:
    """Machine code where NVRTC knows the GPU: a driver older than NVRTC would refuse its PTX.

    A GPU that is newer than NVRTC gets PTX, which its driver compiles.
    """
    if capability in supported:
        return f"sm_{capability}"
    if not (older := [known for known in supported if known < capability]):
        raise CompileError(f"NVRTC {_version()} has dropped GPUs of capability {capability / 10}")
    return f"compute_{max(older)}"


def _options(device: int) -> list[bytes]:
    target = target_for(driver.capability(device), _checked(nvrtc.nvrtcGetSupportedArchs()))
    return [f"-arch={target}".encode(), b"--std=c++17"]


def _fetched(program: Any, part: str) -> bytes:
    content = bytearray(_checked(getattr(nvrtc, f"nvrtcGet{part}Size")(program)))
    _checked(getattr(nvrtc, f"nvrtcGet{part}")(program, content))
    return bytes(content)


class NvrtcQueue(DriverQueue):
    dialect = CPP

    @classmethod
    def describe(cls) -> str:
        device = driver.current_device()
        if driver.version() // 1000 < int(_version().partition(".")[0]):
            raise CompileError(f"the driver is too old for NVRTC {_version()}")
        _options(device)
        return f"NVRTC {_version()} on {driver.name_of(device)}"

    def identity(self) -> str:
        return f"NVRTC {_version()} {_options(self.device)}"

    def compile(self, source: str, name: str) -> bytes:
        options = _options(self.device)
        program = _checked(nvrtc.nvrtcCreateProgram(source.encode(), b"kernel.cu", 0, [], []))
        try:
            if nvrtc.nvrtcCompileProgram(program, len(options), options)[0]:
                log = _fetched(program, "ProgramLog").rstrip(b"\0").decode(errors="replace")
                raise CompileError(f"NVRTC could not compile {name}: {log}")
            return _fetched(program, "CUBIN" if b"=sm_" in options[0] else "PTX")
        finally:
            nvrtc.nvrtcDestroyProgram(program)
