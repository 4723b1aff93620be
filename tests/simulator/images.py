"""The driver is handed machine code, but the executor runs PTX.

So each cubin that a compiler makes here carries its PTX behind it, where a driver would not look.
"""

import ctypes
import struct

from .imports import when_imported

_ELF = b"\x7fELF"


def _length(header):
    segments, sections = struct.unpack_from("QQ", header, 32)
    segment_size, segment_count, section_size, section_count = struct.unpack_from("4H", header, 54)
    return max(segments + segment_size * segment_count, sections + section_size * section_count)


def _with_ptx(cubin, ptx):
    return bytes(cubin[: _length(cubin)]) + ptx.rstrip(b"\0") + b"\0"


def ptx_at(address):
    is_cubin = ctypes.string_at(address, 4) == _ELF
    start = _length(ctypes.string_at(address, 64)) if is_cubin else 0
    return ctypes.string_at(address + start).decode()


def ptx_in(image):
    return ptx_at(ctypes.cast(bytes(image), ctypes.c_void_p).value)


def _extend_nvrtc(nvrtc):
    size_of_cubin, get_cubin = nvrtc.nvrtcGetCUBINSize, nvrtc.nvrtcGetCUBIN

    def image(program):
        get_cubin(program, cubin := bytearray(size_of_cubin(program)[1]))
        nvrtc.nvrtcGetPTX(program, ptx := bytearray(nvrtc.nvrtcGetPTXSize(program)[1]))
        return cubin and _with_ptx(cubin, ptx)

    def get(program, buffer):
        memoryview(buffer)[:] = image(program)
        return (nvrtc.nvrtcResult.NVRTC_SUCCESS,)

    nvrtc.nvrtcGetCUBINSize = lambda program: (size_of_cubin(program)[0], len(image(program)))
    nvrtc.nvrtcGetCUBIN = get


def _extend_numba(codegen):
    get_cubin = codegen.CUDACodeLibrary.get_cubin

    def get(library, cc=None):
        cubin = get_cubin(library, cc)
        return type(cubin).from_cubin(_with_ptx(cubin.code, library.get_asm_str(cc).encode()))

    codegen.CUDACodeLibrary.get_cubin = get


def install():
    when_imported("cuda.bindings.nvrtc", _extend_nvrtc)
    when_imported("numba.cuda.codegen", _extend_numba)
