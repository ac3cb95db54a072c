"""Makes sure that ``connectors`` and ``twin`` are Plant Twin's own packages.

Python looks in the folder of the running script first. A user's script called ``twin.py`` would be found there in
place of the package. The same goes for ``replay.py``, which is why ``plant_twin`` never imports the package ``replay``.
"""

import sys
from importlib.machinery import PathFinder
from importlib.util import module_from_spec
from pathlib import Path

_INSTALLATION = str(Path(__file__).parent.parent)

for _name in ("connectors", "twin"):
    _spec = None if _name in sys.modules else PathFinder.find_spec(_name, [_INSTALLATION])
    if _spec and _spec.loader:
        sys.modules[_name] = module_from_spec(_spec)
        _spec.loader.exec_module(sys.modules[_name])
