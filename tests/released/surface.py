"""What a program can depend on: public names, their members and parameters, and the flags.

``python tests/released/surface.py`` adds what is new to ``api.json``, to be run at a release.
"""

import inspect
import json
from dataclasses import fields, is_dataclass
from pathlib import Path

from typer.main import get_command

import pypsa_zonal as pz
from pypsa_zonal.cli.app import build_app

RECORD = Path(__file__).with_name("api.json")


def present():
    """Return the parameters by name; a name that cannot be called has none."""
    found = {}
    for name in pz.__all__:
        found.update(_described(name, getattr(pz, name)))
    for name, command in get_command(build_app()).commands.items():
        found[f"pypsa-zonal {name}"] = [
            f"{flag}={option.default!r}"
            for option in command.params
            for flag in (*option.opts, *option.secondary_opts)
        ]
    return found


def _described(name, value):
    yield name, _parameters(value)
    if inspect.ismodule(value):
        for member in value.__all__:
            yield from _described(f"{name}.{member}", getattr(value, member))
    elif inspect.isclass(value) and not issubclass(value, Exception):
        stated = [field.name for field in fields(value)] if is_dataclass(value) else []
        for member in sorted({*dir(value), *stated}):
            if not member.startswith("_"):
                yield f"{name}.{member}", _parameters(getattr(value, member, None))


def _parameters(value):
    if not callable(value) or (inspect.isclass(value) and issubclass(value, Exception)):
        return []
    signature = inspect.signature(value).parameters.values()
    return [
        "*" * (parameter.kind is parameter.KEYWORD_ONLY)
        + str(parameter.replace(annotation=parameter.empty))
        for parameter in signature
    ]


if __name__ == "__main__":
    record = json.loads(RECORD.read_text("utf-8")) if RECORD.exists() else {}
    for name, now in present().items():
        known = {parameter.partition("=")[0] for parameter in record.setdefault(name, [])}
        record[name] += [new for new in now if new.partition("=")[0] not in known]
    lines = (f"{json.dumps(name)}: {json.dumps(record[name])}" for name in sorted(record))
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")
