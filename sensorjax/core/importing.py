"""Loading a user's code by name, as in `module:function`."""

import contextlib
import importlib
import operator
import os
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

_LIBRARY_FOLDERS = {"site-packages", "dist-packages"}


class _Source(NamedTuple):
    """A module's file, and what it held when the module was loaded."""

    path: Path
    content: bytes | None


_sources: dict[str, _Source] = {}
"""The user's modules that were loaded here, by name."""


def imported(name: str, folders: Sequence[str] = ("",)) -> object:
    """Load what `module:attribute` or `file.py:attribute` names, as its file now stands.

    The module is looked for in `folders` first, and then wherever Python looks.
    """
    location, _, attribute = name.rpartition(":")
    subfolder, module = os.path.split(location.removesuffix(".py"))
    package = _top_level(module)
    home = _folder_holding(package, [Path(folder, subfolder).resolve() for folder in folders])

    _forget_if_edited()
    if home is not None:
        _prefer(home, package)

    with _recording_sources(), _without_bytecode():
        try:
            return operator.attrgetter(attribute)(importlib.import_module(module))
        except (ModuleNotFoundError, AttributeError) as error:
            raise ValueError(f"{error}. Write it as module:function.") from None
        except Exception as error:  # the module's own code may raise anything
            raise ValueError(f"it cannot be loaded: {type(error).__name__}: {error}") from error


def is_library(module: str, file: str | None = None) -> bool:
    """Whether a module is Python's, sensorjax's or an installed package's, and not the user's."""
    package = _top_level(module)
    if package == "sensorjax" or package in sys.stdlib_module_names:
        return True
    if package == "__main__":
        return False

    path = file or _file_of(module) or _file_of(package)
    if path is None:
        return False
    return any(part in _LIBRARY_FOLDERS for part in Path(path).parts)


def _folder_holding(package: str, folders: Sequence[Path]) -> Path | None:
    for folder in folders:
        if (folder / f"{package}.py").is_file() or (folder / package).is_dir():
            return folder
    return None


def _forget_if_edited() -> None:
    """Unload all the user's modules if any has changed, since they may import one another."""
    if any(_content(source.path) != source.content for source in _sources.values()):
        _forget(list(_sources))


def _prefer(home: Path, package: str) -> None:
    """Make `package` come from the folder `home`, though one of its name may be loaded already."""
    other_entries = [entry for entry in sys.path if entry != str(home)]
    sys.path[:] = [str(home), *other_entries]
    importlib.invalidate_caches()

    as_file = home / f"{package}.py"
    as_folder = home / package / "__init__.py"
    if _file_of(package) in (None, as_file, as_folder):
        return

    if not is_library(package):
        namesakes = [module for module in sys.modules if _top_level(module) == package]
        _forget([*_sources, *namesakes])
    elif as_file.is_file():
        raise ValueError(f"a library is called {package} too: rename {package}.py.")


@contextlib.contextmanager
def _recording_sources() -> Iterator[None]:
    """Note the source of each of the user's modules that is loaded meanwhile."""
    loaded_before = set(sys.modules)
    try:
        yield
    finally:
        for module in set(sys.modules) - loaded_before:
            if is_library(module):
                continue
            path = _file_of(module)
            if path is not None:
                _sources[module] = _Source(path, _content(path))


@contextlib.contextmanager
def _without_bytecode() -> Iterator[None]:
    """Write no bytecode meanwhile, since that would miss an edit made within the same second."""
    setting = sys.dont_write_bytecode
    sys.dont_write_bytecode = True
    try:
        yield
    finally:
        sys.dont_write_bytecode = setting


def _forget(modules: Sequence[str]) -> None:
    for module in modules:
        sys.modules.pop(module, None)
        _sources.pop(module, None)


def _top_level(module: str) -> str:
    return module.partition(".")[0]


def _file_of(module: str) -> Path | None:
    """Return the file of a module, if it is loaded and has one."""
    file = getattr(sys.modules.get(module), "__file__", None)
    if not isinstance(file, str):
        return None
    return Path(file).resolve()


def _content(path: Path) -> bytes | None:
    try:
        return path.read_bytes()
    except OSError:
        return None
