"""Importing this does, before any scan, the slow work that is the same for every board."""

import gc
import importlib

from _pytest.config import default_plugins

from hil.results.plots import warm_up

_NEEDED = "hil.station.worker hil.charts hil.results.html hil.results.junit numpy.fft pdb"

for _name in _NEEDED.split():
    importlib.import_module(_name)
for _name in default_plugins:
    importlib.import_module(f"_pytest.{_name}")
warm_up()
gc.freeze()  # so that forked workers share these pages, and never sweep them
