"""A call's memory traffic with no arithmetic: the most that the machine allows."""

import struct
from functools import partial

import numpy as np

from quatgpu_kernels.backends import cpu, threads
from quatgpu_kernels.backends.simd import jit

_LINE, _LINE_TYPE, _AHEAD = 64, "<8 x i64>", 4096
_LOOP = """
define void @kernel(ptr %arrays, ptr %unused, i64 %start, i64 %stop) {{
entry:
  %second = getelementptr ptr, ptr %arrays, i64 1
  %source = load ptr, ptr %arrays
  %target = load ptr, ptr %second
  br label %top
top:
  %round = phi i64 [%start, %entry], [%next, %top]
  {body}
  %next = add i64 %round, 1
  %more = icmp slt i64 %next, %stop
  br i1 %more, label %top, label %done
done:
  fence seq_cst
  ret void
}}
declare void @llvm.prefetch.p0(ptr, i32, i32, i32)
!0 = !{{i32 1}}
"""


def _loop(reads, writes):
    """Each round loads so many cache lines, and streams their exclusive or to so many."""
    body, last = [], "zeroinitializer"
    for i in range(reads):
        body += [
            f"%in{i} = getelementptr [{reads} x {_LINE_TYPE}], ptr %source, i64 %round, i64 {i}",
            f"%ahead{i} = getelementptr i8, ptr %in{i}, i64 {_AHEAD}",
            f"call void @llvm.prefetch.p0(ptr %ahead{i}, i32 0, i32 3, i32 1)",
            f"%line{i} = load {_LINE_TYPE}, ptr %in{i}",
            f"%all{i} = xor {_LINE_TYPE} %line{i}, {last}",
        ]
        last = f"%all{i}"
    for i in range(writes):
        body += [
            f"%out{i} = getelementptr [{writes} x {_LINE_TYPE}], ptr %target, i64 %round, i64 {i}",
            f"store {_LINE_TYPE} {last}, ptr %out{i}, !nontemporal !0",
        ]
    return jit.kernel(("traffic", reads, writes), lambda: _LOOP.format(body="\n  ".join(body)))


def _lines(rounds, count):
    memory = cpu.empty(((rounds * count + 1) * _LINE,), np.dtype("u1"))
    return memory[-memory.ctypes.data % _LINE :][: rounds * count * _LINE]


def movers(inputs, result):
    """Two calls that read and write as many bytes as these have: to new memory, and to old."""
    reads = sum(x[0].size for x in inputs if len(x) == len(result))
    writes, rounds = result[0].size, len(result) * result.itemsize // _LINE
    loop, source = _loop(reads, writes), _lines(rounds, reads)
    source[...] = np.resize(np.arange(251, dtype="u1"), len(source))

    def move(target=None):
        target = _lines(rounds, writes) if target is None else target
        pointers = struct.pack("2P", source.ctypes.data, target.ctypes.data)
        threads.share(partial(loop, pointers, b""), rounds, 1 << 20)
        return target

    want = np.bitwise_xor.reduce(source.reshape(rounds, reads, _LINE), axis=1, keepdims=True)
    if not (move().reshape(rounds, writes, _LINE) == want).all():
        raise AssertionError("the loop does not move every byte")
    return move, partial(move, move())
