"""From a public function to its kernels. The layers above need nothing from below but this."""

from .._arrays import as_model
from .._arrays.constant import Constant
from .._eager.arguments import broadcast, float_type
from .._eager.recipes import Operand, Options, Recipe, Steps, recipe
from .._frameworks.compiling import is_compiling, one_graph_node
from .call import Call
from .peeking import choice, host_values, shape_of, type_of

__all__ = [
    "Call",
    "Constant",
    "Operand",
    "Options",
    "Recipe",
    "Steps",
    "as_model",
    "broadcast",
    "choice",
    "float_type",
    "host_values",
    "is_compiling",
    "one_graph_node",
    "recipe",
    "shape_of",
    "type_of",
]
