"""Record what the installed release offers and stores: `python -m tests.promises.record COMMIT`.

It runs `program_COMMIT.py`, and writes into the folder `COMMIT` beside it.
"""

import importlib
import inspect
import json
import pickle
import sys
from enum import Enum
from pathlib import Path

import numpy as np

import rsjax
from docs.make_api import public_members
from rsjax import cli
from rsjax.cli.parser import make_parser

# Users get these from a function, and do not construct them.
RETURNED = ("Solution", "TwoAssetSolution", "Fit", "SolverError", "QuoteWarning")


def parameters(function):
    """The name, kind and default of each parameter."""
    given = inspect.signature(function).parameters.values()
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in given
    ]


def interface(members=public_members):
    """Every public name, with the parameters of what is called, the codes, and each command's flags."""
    things = {name: getattr(rsjax, name) for name in rsjax.__all__ if name != "plots"}
    things |= {f"plots.{name}": getattr(rsjax.plots, name) for name in rsjax.plots.__all__}
    found = {}
    for name, thing in things.items():
        if inspect.isclass(thing) and issubclass(thing, Enum):
            found |= {f"{name}.{code.name} = {code.value}": [] for code in thing}
            continue
        found[name] = [] if name in RETURNED else parameters(thing)
        for member, value in members(thing) if inspect.isclass(thing) else ():
            found[f"{name}.{member}"] = (
                parameters(value) if inspect.isfunction(value) or inspect.ismethod(value) else []
            )
    (commands,) = make_parser(cli._COMMANDS)._subparsers._group_actions
    for command, parser in commands.choices.items():
        found |= {f"rsjax {command} {flag}": [] for flag in parser._option_string_actions}
    return found


def folder_of(release):
    return Path(__file__).with_name(release)


def program_of(release):
    return importlib.import_module(f"tests.promises.program_{release}")


def record(release):
    folder, program = folder_of(release), program_of(release)
    folder.mkdir(exist_ok=True)
    for suffix in ("toml", "json"):
        program.FULL.save(folder / f"model.{suffix}")
    program.sweep(output=folder / "sweep.csv")
    (folder / "values.pickle").write_bytes(pickle.dumps(program.values()))
    results = {part.__name__: [np.asarray(each, float).tolist() for each in part()] for part in program.PARTS}
    for name, content in (("interface", interface()), ("results", results)):
        lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in content.items())
        (folder / f"{name}.json").write_text(f"{{\n{lines}\n}}\n")


if __name__ == "__main__":
    record(sys.argv[1])
