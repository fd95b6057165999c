"""The programs of benchmarks/, pipelines/ and deploy/, which are not installed, as modules."""

import importlib
import sys
from pathlib import Path
from unittest import mock

ROOT = Path(__file__).parents[1]


def load(path):
    """Import a program as its siblings do, with its folder first on the path."""
    file = ROOT / path
    with mock.patch.object(sys, "path", [str(file.parent), *sys.path]):
        return importlib.import_module(file.stem)
