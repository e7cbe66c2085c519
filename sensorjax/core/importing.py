"""Loading a user's code by name, as in `module:function`."""

import importlib
import operator
import os
import sys
from collections.abc import Sequence
from pathlib import Path

_sources: dict[str, tuple[Path, bytes | None]] = {}
"""The user's modules that were loaded here, each with its file and what that held."""


def imported(name: str, folders: Sequence[str] = ("",)) -> object:
    """What `module:attribute` or `file.py:attribute` names, as its file now stands.

    The module is looked for in `folders` first, and then wherever Python looks.
    """
    module, _, attribute = name.rpartition(":")
    inner, module = os.path.split(module.removesuffix(".py"))
    top = module.partition(".")[0]
    homes = [Path(folder, inner).resolve() for folder in folders]
    home = next((h for h in homes if (h / f"{top}.py").is_file() or (h / top).is_dir()), None)
    if any(_content(path) != content for path, content in _sources.values()):
        _forget(list(_sources))
    if home is not None:
        _prefer(home, top)
    before = set(sys.modules)
    writes = sys.dont_write_bytecode
    sys.dont_write_bytecode = True  # cached bytecode misses an edit made within the same second
    try:
        return operator.attrgetter(attribute)(importlib.import_module(module))
    except (ModuleNotFoundError, AttributeError) as error:
        raise ValueError(f"{error}. Write it as module:function.") from None
    except Exception as error:  # the module's own code may raise anything
        raise ValueError(f"it cannot be loaded: {type(error).__name__}: {error}") from error
    finally:
        sys.dont_write_bytecode = writes
        for loaded in set(sys.modules) - before:
            if not is_library(loaded) and (path := _file_of(loaded)) is not None:
                _sources[loaded] = path, _content(path)


def is_library(module: str, file: str | None = None) -> bool:
    """Whether a module is Python's, sensorjax's or an installed package's, and not the user's."""
    top = module.partition(".")[0]
    if top == "sensorjax" or top in sys.stdlib_module_names:
        return True
    path = Path(file) if file else _file_of(module) or _file_of(top) or Path()
    return top != "__main__" and not {"site-packages", "dist-packages"}.isdisjoint(path.parts)


def _prefer(home: Path, module: str) -> None:
    """Make `module` come from the folder `home`, though one of its name may be loaded already."""
    sys.path[:] = [str(home), *(entry for entry in sys.path if entry != str(home))]
    importlib.invalidate_caches()
    loaded = _file_of(module)
    if loaded is None or loaded in (home / f"{module}.py", home / module / "__init__.py"):
        return
    if not is_library(module):
        _forget([*_sources, *(name for name in sys.modules if name.partition(".")[0] == module)])
    elif (home / f"{module}.py").is_file():
        raise ValueError(f"a library is called {module} too: rename {module}.py.")


def _forget(modules: Sequence[str]) -> None:
    for module in modules:
        sys.modules.pop(module, None)
        _sources.pop(module, None)


def _file_of(module: str) -> Path | None:
    file = getattr(sys.modules.get(module), "__file__", None)
    return Path(file).resolve() if isinstance(file, str) else None


def _content(path: Path) -> bytes | None:
    try:
        return path.read_bytes()
    except OSError:
        return None
