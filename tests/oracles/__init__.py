"""Each function of the table again, in mpmath, from its definition. None shares code with ours.

An oracle takes one row of each argument as an array of mpmath numbers.
"""

import importlib
import pkgutil

import mpmath as mp
import numpy as np

_TOPICS = [module.name for module in pkgutil.iter_modules(__path__) if module.name != "extended"]
MODULES = [importlib.import_module(f"{__name__}.{name}") for name in _TOPICS]


def to_mp(x):
    x = np.asarray(x)
    return x[()] if x.dtype.kind != "f" else np.frompyfunc(lambda n: mp.mpf(float(n)), 1, 1)(x)


def _extended(x):
    """To NumPy's longest float, without losing digits on the way."""
    return np.longdouble(mp.nstr(mp.mpf(x), 25))


def exact(name, *inputs, **options):
    """A tuple of results for rows of inputs, given by position or by name."""
    oracle = next(getattr(module, name) for module in MODULES if hasattr(module, name))
    named = {key: value for key, value in options.items() if isinstance(value, np.ndarray)}
    with mp.workdps(90):
        rows = [
            oracle(
                *(to_mp(x[i]) for x in inputs),
                **options | {k: to_mp(x[i]) for k, x in named.items()},
            )
            for i in range(len([*inputs, *named.values()][0]))
        ]
        columns = zip(*(row if isinstance(row, tuple) else (row,) for row in rows))
        convert = np.vectorize(_extended, otypes=[np.longdouble])
        return tuple(convert(np.array(column, object)) for column in columns)
