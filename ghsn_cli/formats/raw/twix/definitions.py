"""The three modules of twixtools that ghsn needs, without the rest of that package.

They need only NumPy. The package's `__init__` imports matplotlib and much of SciPy, for seconds.
"""

import importlib
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from types import ModuleType


def _module(name: str) -> ModuleType:
    """A private copy, so that `import twixtools` elsewhere is not affected."""
    package, name = find_spec("twixtools"), f"twixtools.{name}"
    spec = package and PathFinder.find_spec(name, package.submodule_search_locations)
    if not (spec and spec.loader):
        return importlib.import_module(name)
    module = module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


hdr_def, mdh_def, twixprot = map(_module, ("hdr_def", "mdh_def", "twixprot"))
