"""The public names, with their arguments. Run at a release, this writes that release's released.json."""

import inspect
import json

import typer

import robssm as rs
from robssm.cli import app


def arguments(item):
    """In order; those that cannot be given by position have a star."""
    try:
        parameters = inspect.signature(item).parameters.values()
    except (TypeError, ValueError):
        return []
    return ["*" * (p.kind > p.POSITIONAL_OR_KEYWORD) + p.name for p in parameters]


def surface():
    found = {}
    for name in rs.__all__:
        item = getattr(rs, name)
        found[name] = arguments(item)
        if inspect.isclass(item) and not issubclass(item, Exception):
            members = {*dir(item), *getattr(item, "__annotations__", ())}
        else:
            members = getattr(item, "__all__", ())
        for member in sorted(member for member in members if not member.startswith("_")):
            # A method's first argument is the object itself, under any name.
            own = arguments(getattr(item, member, None))
            found[f"{name}.{member}"] = own[
                inspect.isclass(item) and inspect.isfunction(inspect.getattr_static(item, member, None)) :
            ]
    for name, command in typer.main.get_command(app).commands.items():
        flags = (flag for option in command.params for flag in option.opts if flag.startswith("-"))
        found[f"robssm {name}"] = [f"*{flag}" for flag in flags]
    return found


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(own)}" for name, own in surface().items())
    print("{\n" + ",\n".join(lines) + "\n}")
