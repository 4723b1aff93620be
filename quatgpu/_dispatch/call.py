"""The one question: eager, or a framework's?"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from numpy import ndarray

from .._eager import run as run_eagerly
from .._eager.recipes import Job, Keywords, Options
from .._frameworks.compiling import is_compiling
from .._frameworks.holding import must_hold
from .._typing import Array
from .held import run_held

_KEYWORDS = Keywords.__slots__


class Call(Keywords[Array]):
    """One call of a public function."""

    __slots__ = ()

    def run(self, job: Job, *values: object, options: Options = ()) -> Array:
        """Run a formula or a recipe. The values are in the order of its kinds."""
        result: Array
        if is_compiling():
            from .._frameworks.torch_compile import as_one_node, as_tensors

            values = as_tensors(values, job.kinds.values())
            keywords = {name: getattr(self, name) for name in _KEYWORDS}
            result = as_one_node(_run, (job, options, *values), keywords)
            return result
        for value in values:
            if type(value) is not ndarray and must_hold(value):
                result = run_held(job, values, options, self)
                break
        else:
            result = run_eagerly(job, values, options, self)
        return result

    if TYPE_CHECKING:

        def run_pair(self, job: Job, *values: object, options: Options = ()) -> tuple[Array, Array]:
            """The same, for two results."""

        def run_any(self, job: Job, *values: object, options: Options = ()) -> Any:
            """The same, for a number of results that depends on the arguments."""

    else:
        run_pair = run_any = run


def _run(job: Job, options: Options, *values: object, **keywords: Any) -> Any:
    return Call(**keywords).run(job, *values, options=options)
