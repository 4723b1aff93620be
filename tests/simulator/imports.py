"""Adjust a library once it is imported, so that tests which do not need it never pay for it."""

import sys
from importlib.util import find_spec


class _Finder:
    def __init__(self, name, adjust):
        self.name, self.adjust = name, adjust

    def find_spec(self, name, path, target=None):
        if name != self.name:
            return None
        self.name = None  # Let the other finders answer.
        try:
            spec = find_spec(name)
        finally:
            self.name = name
        if spec:
            execute = spec.loader.exec_module
            spec.loader.exec_module = lambda module: (execute(module), self.adjust(module))
        return spec


def when_imported(name, adjust):
    if name in sys.modules:
        adjust(sys.modules[name])
    else:
        sys.meta_path.insert(0, _Finder(name, adjust))
