"""Keeping `torch.compile` from tracing our Python, without importing PyTorch."""

from __future__ import annotations

import sys
from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def is_compiling() -> bool:
    """Whether this code is being traced by `torch.compile`, and not run."""
    return "torch._dynamo" in sys.modules and sys.modules["torch"].compiler.is_dynamo_compiling()


def one_graph_node(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """For a public function that looks at its arrays before it hands them to `Call.run`."""

    @wraps(function)
    def public(*args: Arguments.args, **keywords: Arguments.kwargs) -> Any:
        if is_compiling():
            from .torch_compile import as_one_node

            return as_one_node(function, args, keywords)
        return function(*args, **keywords)

    return public
