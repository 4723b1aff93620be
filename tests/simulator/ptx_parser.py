"""PTX text to basic blocks."""

import re
from dataclasses import dataclass, field
from functools import cache


@dataclass
class Instruction:
    opcode: str
    modifiers: list
    operands: list

    def __post_init__(self):
        self.types = [m for m in self.modifiers if re.fullmatch(r"[busf]\d+|pred", m)]


@dataclass
class Block:
    """Runs whole. Then a thread goes to `target` if `guard` allows, and otherwise to the next."""

    instructions: list = field(default_factory=list)
    guard: str | None = None
    target: str | None = None
    barrier: bool = False


@dataclass
class Kernel:
    name: str
    parameters: dict  # name: bytes
    shared: dict  # name: (offset, bytes)
    blocks: list
    labels: dict  # name: index of its block
    ptx: str


def _operands(text):
    parts = re.findall(r"\{[^}]*\}|[^,\s][^,]*", text)
    return [re.findall(r"[^{},\s]+", p) if p[0] == "{" else p.strip() for p in parts]


@cache
def parse(text, name=None):
    """The kernel of this name, or else the first."""
    ptx = re.sub(r"//.*|^\s*\.(loc|file|pragma)\b.*", "", text, flags=re.M)
    if re.search(r"\.func\b|\.local\b", ptx):
        raise NotImplementedError("the kernel calls a function or uses local memory")
    entry = (
        rf"\.entry\s+({re.escape(name) if name else '[^ (]+'})\s*\((.*?)\)[^{{]*\{{(.*?)\n\}}\s*"
    )
    name, parameters, body = re.search(entry + r"(?:\Z|\.visible)", ptx, re.S).groups()
    declared = r"\.[busf](\d+)[^,]*?([\w$]+)(?:\[(\d+)\])?\s*(?:,|$)"
    parameters = {
        parameter: int(bits) // 8 * int(count or 1)
        for bits, parameter, count in re.findall(declared, parameters.strip())
    }

    shared, end = {}, 0
    for align, symbol, size in re.findall(r"\.shared\s+\.align (\d+) \.b8 (\S+)\[(\d+)\]", ptx):
        # A gap before each, so that an overrun is seen, and no more alignment than was asked for.
        start = (end // 64 + 2) * 64 + int(align)
        shared[symbol], end = (start, int(size)), start + int(size)

    blocks, labels = [Block()], {}
    for statement in re.findall(r"[\w$]+:(?=\s)|[^\s{};][^;]*;", body):
        if statement.endswith(":"):
            labels[statement[:-1]] = len(blocks)
            blocks.append(Block())
        elif not statement.startswith("."):
            guard, opcode, rest = re.fullmatch(
                r"(?:@(\S+)\s+)?(\S+?)(\s.*|);", statement, re.S
            ).groups()
            opcode, *modifiers = opcode.split(".")
            _append(blocks, labels, guard, Instruction(opcode, modifiers, _operands(rest)))
    labels["exit"] = len(blocks)
    return Kernel(name, parameters, shared, blocks, labels, text)


def _append(blocks, labels, guard, instruction):
    last = blocks[-1]
    if instruction.opcode in ("bra", "ret"):
        last.guard, last.target = guard, (instruction.operands or ["exit"])[0]
    elif guard:  # The same as a branch around it.
        last.guard = guard[1:] if guard[0] == "!" else f"!{guard}"
        last.target = f"after {len(blocks)}"
        blocks.append(Block())
        _append(blocks, labels, None, instruction)
        labels[last.target] = len(blocks)
    elif instruction.opcode in ("bar", "barrier"):
        last.barrier = True
    else:
        last.instructions.append(instruction)
        return
    blocks.append(Block())
