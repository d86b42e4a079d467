"""Stops `make` on a Python that requirements.txt does not serve. Runs on any Python 3."""

import platform
import sys

OLDEST, NEWEST = (3, 11), (3, 14)


def obstacle(version, system, machine):
    """Why the pins do not serve this version of Python on this kind of computer, or None."""
    if not OLDEST <= version[:2] <= NEWEST:
        return "the book's pinned packages serve Python {}.{} to {}.{}".format(*OLDEST + NEWEST)
    if version[:3] == (3, 14, 1):
        return "NetworkX cannot be imported on that one release"
    if (system, machine) == ("darwin", "x86_64") and version[:2] > (3, 13):
        return "on an Intel Mac, Numba serves Python only up to 3.13"
    return None


if __name__ == "__main__":
    reason = obstacle(sys.version_info, sys.platform, platform.machine())
    if reason:
        sys.exit(
            f"{sys.executable} is Python {platform.python_version()}, but {reason}.\n"
            "Remove .venv if there is one, and name another Python: make book PYTHON=python3.13"
        )
