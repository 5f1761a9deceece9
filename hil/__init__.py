"""Hardware-in-the-loop tests for a wearable ECG belt.

The public surface is listed in docs/writing-checks.md. Everything else may change.
"""

from hil.errors import BenchError, Blocked, InputError, NotObserved

__all__ = ["BenchError", "Blocked", "InputError", "NotObserved"]
__version__ = "0.1.0"
