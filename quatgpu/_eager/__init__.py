"""Calls on arrays whose numbers are there: from the signature to a plan, and then its launch."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any

from quatgpu_kernels.backends.cache import Bounded
from quatgpu_kernels.backends.registry import default_name
from quatgpu_kernels.backends.views import Buffers
from quatgpu_kernels.tracing.derived import as_operation
from quatgpu_kernels.tracing.operation import Program

from .plan import Plan
from .planner import make_plan
from .recipes import Job, Keywords, Options
from .signature import Described, describe, describe_out, without_length

__all__ = ["Keywords", "plans", "run", "run_program"]

#: By signature, and also by signature with the batch's length left out.
plans: Bounded[Plan] = Bounded(1024)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=plans.clear)  # CUDA does not survive it.


def run(job: Job, values: Sequence[Any], options: Options, keywords: Keywords[Any]) -> Any:
    described, buffers = describe(job, values)
    if (out := keywords.out) is not None:
        describe_out(job, out, described, buffers)
    buffers.append((values, out))
    signature = (
        job,
        options,
        keywords.dtype,
        keywords.scalar_first,
        keywords.check,
        keywords.backend,
        default_name(),
        *described,
    )
    try:
        plan = plans.get(signature)
    except TypeError:  # A keyword that cannot be hashed. Planning says what is wrong with it.
        plan = make_plan(job, options, keywords, described, buffers)
    if plan is None:
        plan = plans.keep(signature, _new_plan(signature, keywords, described, buffers))
    return plan.gpu.run(plan.launch, buffers) if plan.gpu else plan.launch(buffers, None)


def _new_plan(
    signature: tuple[Any, ...], keywords: Keywords[Any], described: Described, buffers: Buffers
) -> Plan:
    """Every lidar sweep has its own length, so a plan for another length serves if it can."""
    length, traits = without_length(described, len(buffers) - 1)
    general = (*signature[: -len(described)], *traits)
    if length and (similar := plans.get(general)):
        return similar.resized(length)
    plan = make_plan(signature[0], signature[1], keywords, described, buffers)
    is_apart = keywords.out is None or tuple not in map(type, described[-1])
    if length and plan.length == length and is_apart:
        plans.keep(general, plan)
    return plan


def run_program(program: Program, arrays: Sequence[Any], backend: str | None) -> list[Any]:
    """A program's outputs, for arrays of exactly its inputs' types. No gradient is kept."""
    keywords: Keywords[Any] = Keywords(backend=backend)
    results = run(as_operation(program), arrays, (), keywords)
    return list(results) if isinstance(results, tuple) else [results]
