"""The folder where compiled code is kept between runs."""

import contextlib
import hashlib
import os
import stat
import tempfile
from pathlib import Path

_CHECKSUM_BYTES = hashlib.sha256().digest_size
"""An entry begins with a checksum of the rest."""

_NAME_DIGITS = 24
"""How many hexadecimal digits of a digest an entry's name holds."""

_WRITABLE_BY_OTHERS = stat.S_IWGRP | stat.S_IWOTH


def cache_folder() -> Path | None:
    """Return `SENSORJAX_CACHE`, or else the user's cache, or else a temporary folder.

    It is `None` if that variable is empty, or if no such folder is private: what is in it gets run.
    """
    chosen = os.environ.get("SENSORJAX_CACHE")
    if chosen is None:
        return _in_user_cache() or _among_temporary_files()
    if chosen and is_private(Path(chosen)):
        return Path(chosen)
    return None


def is_private(folder: Path) -> bool:
    """Make `folder` if need be, and say whether no other user can write to it."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except OSError:
        return False

    user = _user_id()
    if user is None:
        return True
    return status.st_uid == user and not status.st_mode & _WRITABLE_BY_OTHERS


def entry_name(label: str, digest: str) -> str:
    """Name an entry by what it is, and by a hexadecimal digest of all that it depends on."""
    return f"{label}-{digest[:_NAME_DIGITS]}"


def read_entry(path: Path) -> bytes | None:
    """Return what `write_entry` stored, or `None` if it is missing or damaged."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None

    content = stored[_CHECKSUM_BYTES:]
    if stored[:_CHECKSUM_BYTES] != _checksum(content):
        return None
    return content


def write_entry(path: Path, content: bytes) -> None:
    """Store `content` whole or not at all, so that several processes may write it at once.

    A full or read-only disk only costs the next run its compile time.
    """
    with contextlib.suppress(OSError):
        handle, draft = tempfile.mkstemp(dir=path.parent, prefix=".")
        try:
            with os.fdopen(handle, "wb") as file:
                file.write(_checksum(content) + content)
            os.replace(draft, path)
        finally:
            Path(draft).unlink(missing_ok=True)


def _in_user_cache() -> Path | None:
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folder = Path(user_cache, "sensorjax")
    return folder if is_private(folder) else None


def _among_temporary_files() -> Path | None:
    with contextlib.suppress(OSError):  # there may be no temporary folder either
        folder = Path(tempfile.gettempdir(), f"sensorjax-{_user_id()}")
        # Any user could have put a link there.
        if not folder.is_symlink() and is_private(folder):
            return folder
    return None


def _checksum(content: bytes) -> bytes:
    return hashlib.sha256(content).digest()


def _user_id() -> int | None:
    """Return this user's number, or `None` on Windows, which has none."""
    return os.getuid() if hasattr(os, "getuid") else None
