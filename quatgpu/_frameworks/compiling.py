"""Keeping `torch.compile` from tracing our Python, without importing PyTorch."""

from __future__ import annotations

import sys
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

# With a ParamSpec, mypy would lose the default of the function's own type variable.
Function = TypeVar("Function", bound=Callable[..., Any])


def is_compiling() -> bool:
    """Whether this code is being traced by `torch.compile`, and not run."""
    return "torch._dynamo" in sys.modules and sys.modules["torch"].compiler.is_dynamo_compiling()


def one_graph_node(function: Function) -> Function:
    """For a public function that looks at its arrays before it hands them to `Call.run`."""

    @wraps(function)
    def public(*args: Any, **keywords: Any) -> Any:
        if is_compiling():
            from .torch_compile import as_one_node

            return as_one_node(function, args, keywords)
        return function(*args, **keywords)

    return cast(Function, public)
