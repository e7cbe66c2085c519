"""What a release promises: its names, their arguments and members, and its flags.

To record a release, run `python tests/released.py > tests/interface-VERSION.json` in it.
"""

import contextlib
import dataclasses
import functools
import inspect
import io
import json
import re
from pathlib import Path

import sensorjax as sj
from sensorjax.cli import main


def lookup(name):
    return functools.reduce(getattr, name.split("."), sj)


def arguments(value):
    """Each as its name, its kind, and its default or `None` if it has none."""
    function = value.__init__ if inspect.isclass(value) else value
    if not (inspect.isfunction(function) or inspect.ismethod(function)) or value is sj.Status:
        return []
    return [
        [
            p.name,
            p.kind.name,
            None if p.default is p.empty else re.sub(r" at 0x\w+", "", repr(p.default)),
        ]
        for p in inspect.signature(function).parameters.values()
        if p.name != "self"
    ]


def has_member(cls, name):
    fields = dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ()
    return hasattr(cls, name) or name in [field.name for field in fields]


def help_text(*command):
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        main([*command, "--help"])
    return text.getvalue()


def flags(*command):
    """With the values that a flag chooses from."""
    text = help_text(*command)
    choices = [word for group in re.findall(r"\{([\w,-]+)\}", text) for word in group.split(",")]
    return sorted({*re.findall(r"(?<![\w-])--?[a-z][a-z-]*", text), *choices})


def record():
    reference = (Path(sj.__file__).parents[1] / "docs/reference.md").read_text()
    names = {}
    for name, text in re.findall(r"^\| `([\w.]+).*?` \| (.*)", reference, re.M):
        value, words = lookup(name), re.findall(r"`(\w+)", text)
        members = [word for word in words if inspect.isclass(value) and has_member(value, word)]
        names[name] = {"arguments": arguments(value), "members": members}
    commands = re.findall(r"^    (\w+) ", help_text(), re.M)
    return {"names": names, "flags": {"": flags()} | {name: flags(name) for name in commands}}


if __name__ == "__main__":
    lines = (
        f' "{part}": {{\n'
        + ",\n".join(f'  "{k}": {json.dumps(v)}' for k, v in entries.items())
        + "\n }"
        for part, entries in record().items()
    )
    print("{\n" + ",\n".join(lines) + "\n}")
