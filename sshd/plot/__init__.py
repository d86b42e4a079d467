"""Figures of runs, paths, landscapes and branches. This package is the only importer of Matplotlib.

Each function draws on the axes that it is given, or on a new pyplot figure, and returns the axes.
None of them changes ``rcParams``.
"""

try:
    import matplotlib  # noqa: F401
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        'sshd.plot needs Matplotlib. In the folder of sshd\'s source, run: pip install ".[plot]"',
        name=error.name,
    ) from error

from ._diagram import diagram
from ._disconnectivity import disconnectivity
from ._landscape import landscape
from ._path import path
from ._slopes import convergence
from ._trajectory import trajectory

__all__ = ["convergence", "diagram", "disconnectivity", "landscape", "path", "trajectory"]
