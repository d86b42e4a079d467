"""Replace a file atomically, and keep other runs away from it."""

import errno
import hashlib
import os
import shutil
import sys
import time
import uuid
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

_PAUSES = (0.02, 0.1, 0.5)  # In seconds. Windows replaces no file while another program reads it.
_held: dict[Path, object] = {}  # The system's locks do not keep out the holder's own threads.


def as_path(name: str, value: Any) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise TypeError(f"{name} must be a file name, not {value!r:.60}")
    path = Path(value).expanduser()
    if path.is_dir():
        raise IsADirectoryError(f"{name} must name a file, but {path} is a directory")
    return path


def is_stream(path: Path) -> bool:
    """Whether the path names a pipe, a device or this process's output: none may be replaced."""
    if not path.exists():
        return False
    for descriptor in (1, 2):
        with suppress(OSError):  # It may be closed.
            if os.path.samestat(path.stat(), os.fstat(descriptor)):
                return True
    return not path.is_file()


def replace(path: Path, text: str) -> None:
    """Write a file so that a crash at any moment leaves either the old file or the new one."""
    if is_stream(path):
        with open(path, "a", encoding="utf-8", newline="") as stream:
            stream.write(text)
        return
    target, draft = path.resolve(), _beside(path, f"{uuid.uuid4().hex}.tmp")
    try:
        with _naming(path):
            with open(draft, "x", encoding="utf-8", newline="") as file:
                file.write(text)
                file.flush()
                os.fsync(file.fileno())
            with suppress(OSError):  # There may be no old file, or no modes on this disk.
                shutil.copymode(target, draft)
            for pause in _PAUSES:
                with suppress(PermissionError):
                    return os.replace(draft, target)
                time.sleep(pause)
            os.replace(draft, target)
    finally:
        with suppress(OSError):
            draft.unlink()


@contextmanager
def reserved(path: Path) -> Iterator[None]:
    """Hold a lock that ends with the process, and remove the drafts that a killed run left."""
    lock, mine = _beside(path, "lock"), object()
    if _held.setdefault(lock, mine) is not mine:
        raise _busy(path)
    try:
        if not lock.exists():
            with _naming(path):
                lock.touch()
        with _open_lock(lock, "ab", path) as file:
            if (held := _acquire(file, lock)) is None:
                message = f"the disk of {path} has no locks, so a second run on it is not refused"
                warnings.warn(message, RuntimeWarning, stacklevel=4)
            elif not held:
                raise _busy(path)
            try:
                for draft in lock.parent.glob(f"{lock.stem}.*.tmp"):
                    with suppress(OSError):
                        draft.unlink()
                yield
            finally:
                if sys.platform == "win32":  # It removes no open file.
                    file.close()
                with suppress(OSError):
                    lock.unlink()
    finally:
        del _held[lock]


def unreserved(name: str, value: Any) -> Path:
    """The path of a file that may be written, since no run is using it as its checkpoint."""
    path = as_path(name, value)
    lock = _beside(path, "lock")
    if lock in _held:
        raise _busy(path)
    with suppress(FileNotFoundError, NotADirectoryError), _open_lock(lock, "rb", path) as file:
        if _acquire(file, lock) is False:
            raise _busy(path)
    return path


def _busy(path: Path) -> ValueError:
    return ValueError(
        f"checkpoint {path} is in use by another run; wait for it to end, or name another file"
    )


def _open_lock(lock: Path, mode: str, path: Path) -> IO[bytes]:
    try:
        return open(lock, mode)
    except PermissionError as error:
        advice = f"Cannot open the lock of {path}; if no other run is using that file, remove"
        raise PermissionError(error.errno, advice, str(lock)) from error


def _acquire(file: IO[bytes], lock: Path) -> bool | None:
    """Whether the lock was free and is now held; None if the disk has no locks."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            kind = fcntl.LOCK_EX if file.writable() else fcntl.LOCK_SH
            fcntl.lockf(file, kind | fcntl.LOCK_NB)  # Workers do not inherit it.
        # Its last holder may have removed it meanwhile.
        return os.path.samestat(os.fstat(file.fileno()), lock.stat())
    except OSError as error:
        return False if error.errno in (errno.EACCES, errno.EAGAIN, errno.ENOENT) else None


def _beside(path: Path, suffix: str) -> Path:
    """A hidden file that belongs to this one. Its name is short, however long the other's is."""
    target = path.resolve()
    digest = hashlib.sha256(os.fsencode(target.name)).hexdigest()[:16]
    return target.with_name(f".sshd-{digest}.{suffix}")


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    """Let an error name the user's file, not the hidden one."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from error
