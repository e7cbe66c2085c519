"""The folder where compiled code is kept between runs."""

import contextlib
import hashlib
import os
import tempfile
from pathlib import Path

_DIGEST_BYTES = 32


def cache_folder() -> Path | None:
    """`SENSORJAX_CACHE`, or else the user's cache, or else a folder among the temporary files.

    It is `None` if that variable is empty, or if no such folder is private: what is in it gets run.
    """
    if (chosen := os.environ.get("SENSORJAX_CACHE")) is not None:
        return Path(chosen) if chosen and is_private(Path(chosen)) else None
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    if is_private(folder := Path(home, "sensorjax")):
        return folder
    with contextlib.suppress(OSError):  # there may be no temporary folder either
        folder = Path(tempfile.gettempdir(), f"sensorjax-{_user()}")
        return folder if not folder.is_symlink() and is_private(folder) else None
    return None


def is_private(folder: Path) -> bool:
    """Make `folder` if need be, and say whether no other user can write to it."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        facts = folder.stat()
    except OSError:
        return False
    return _user() is None or (facts.st_uid == _user() and not facts.st_mode & 0o022)


def read_entry(path: Path) -> bytes | None:
    """What `write_entry` stored, or `None` if it is missing or damaged."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    digest = stored[:_DIGEST_BYTES]
    content = stored[_DIGEST_BYTES:]
    return content if hashlib.sha256(content).digest() == digest else None


def write_entry(path: Path, content: bytes) -> None:
    """Store `content` whole or not at all, so that several processes may write it at once. A full
    or read-only disk only costs the next run its compile time."""
    with contextlib.suppress(OSError):
        handle, draft = tempfile.mkstemp(dir=path.parent, prefix=".")
        try:
            with os.fdopen(handle, "wb") as file:
                file.write(hashlib.sha256(content).digest() + content)
            os.replace(draft, path)
        finally:
            Path(draft).unlink(missing_ok=True)


def _user() -> int | None:
    return os.getuid() if hasattr(os, "getuid") else None
