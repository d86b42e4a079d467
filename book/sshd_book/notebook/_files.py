"""What papermill does not pass on from a parameter file: which entries were left empty.

The notebook gets None both for ``constraints:`` and for ``-p constraints None``. The second asks
for no constraints, while the first may as well mean the default. Only the file tells them apart.
"""

import argparse
from pathlib import Path

import psutil
import yaml


def left_empty() -> set[str]:
    """The names without a value in the YAML on the command line of the papermill that runs us."""
    for process in psutil.Process().parents():
        try:
            words = process.cmdline()
            if "papermill" in (Path(word).stem for word in words[:3]):
                return _empty_in(words, Path(process.cwd()))
        except (psutil.Error, OSError, argparse.ArgumentError):
            break  # The process is another user's, or its file was no ordinary one.
    return set()


def _empty_in(words: list[str], folder: Path) -> set[str]:
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False, exit_on_error=False)
    parser.add_argument("-f", "--parameters_file", action="append", default=[])
    parser.add_argument("-y", "--parameters_yaml", action="append", default=[])
    given, others = parser.parse_known_args(words)
    files = [folder / name for name in given.parameters_file]
    texts = [file.read_bytes() for file in files if file.is_file()] + given.parameters_yaml
    entries: dict[str, object] = {}
    for text in texts:
        entries |= yaml.load(text, yaml.BaseLoader) or {}  # This loader keeps every value as text.
    return {name for name, value in entries.items() if value == "" and name not in others}
