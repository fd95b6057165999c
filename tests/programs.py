"""The programs of benchmarks/, pipelines/ and deploy/, which are not installed, as modules."""

import importlib
import runpy
import sys
from pathlib import Path
from unittest import mock

ROOT = Path(__file__).parents[1]


def load(path):
    """Import a program as its siblings do, with its folder first on the path."""
    file = ROOT / path
    with mock.patch.object(sys, "path", [str(file.parent), *sys.path]):
        return importlib.import_module(file.stem)


def run(path, *arguments):
    """Run a program as `python path arguments` would, but in this process; give its exit status."""
    file = ROOT / path
    with (
        mock.patch.object(sys, "path", [str(file.parent), *sys.path]),
        mock.patch.object(sys, "argv", [str(file), *map(str, arguments)]),
    ):
        try:
            runpy.run_path(str(file), run_name="__main__")
        except SystemExit as stop:
            return stop.code or 0
    return 0
