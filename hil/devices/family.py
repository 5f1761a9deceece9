"""How shared code reaches a family's own, without knowing any family by name.

`hil.devices.<family>` is optional, and so is each thing that it may define: `SPECIAL`, the model
of its device files' [special] table, and `start_streaming(rig)`, run before every signal.
"""

import importlib
import importlib.util
from typing import Any


def provided(family: str, name: str) -> Any:
    """None where the family has no such thing."""
    module = f"hil.devices.{family.replace('-', '_')}"
    if importlib.util.find_spec(module) is None:
        return None
    return getattr(importlib.import_module(module), name, None)
