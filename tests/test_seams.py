"""Outside ``models``, code asks a model what it can do, and never which model it is."""

import ast
import inspect
import re
from pathlib import Path
from types import UnionType
from typing import Any, Union, get_origin

import pytest

import ddecrab
from ddecrab.models import protocols
from ddecrab.models.base import Model
from ddecrab.models.catalogue import OWN, entry_of, model_names, stored_entry

ROOT = Path(ddecrab.__file__).parent
_UNIONS = (Union, UnionType)
# Readers say which model a file is for, and GMACS calls a curve "logistic".
FILES = [p for p in ROOT.rglob("*.py") if p.relative_to(ROOT).parts[0] not in ("models", "stocks")]


def model_classes():
    ours = [stored_entry(OWN), *map(entry_of, model_names())]
    found = {
        kind for entry in ours for kind in entry.model_class.__mro__ if issubclass(kind, Model)
    }
    found |= {other for kind in found - {Model} for other in kind.__subclasses__()}
    declared = (Model.__module__, protocols.__name__)
    return {kind.__name__ for kind in found if kind.__module__ not in declared}


def branches(source):
    """Yield the line of each use of a model's class, name or undeclared member."""
    classes, names = model_classes() | {"OWN"}, {*model_names(), OWN}

    def is_name(node):
        parts = node.elts if isinstance(node, ast.Tuple | ast.List | ast.Set) else [node]
        return any(isinstance(part, ast.Constant) and part.value in names for part in parts)

    for node in ast.walk(ast.parse(source)):
        match node:
            case ast.alias(name=name) | ast.Attribute(attr=name) if name in classes:
                yield node.lineno
            case ast.Compare() if any(map(is_name, [node.left, *node.comparators])):
                yield node.lineno
            case ast.MatchValue() if is_name(node.value):
                yield node.lineno
            case ast.Call(
                func=ast.Name(id="getattr" | "hasattr"), args=[owner, ast.Constant(), *_]
            ):
                if re.search("model|truth|reader|settings", ast.unparse(owner)):
                    yield node.lineno


@pytest.mark.parametrize(
    "source",
    [
        "from ddecrab.models.size.model import SizeModel",
        "isinstance(model, ecosystem.Ecosystem)",
        "fit.model_name == 'logistic'",
        "name in ('six-stage', 'ecosystem')",
        "hasattr(fit.model, 'scenario')",
        "getattr(model.settings, 'structure', None)",
    ],
)
def test_a_branch_is_found(source):
    assert list(branches(source)) == [1]


def test_nothing_outside_models_branches_on_a_model():
    found = [(p.name, line) for p in FILES for line in branches(p.read_text(encoding="utf-8"))]
    assert len(FILES) > 100 and not found


@pytest.mark.parametrize("name", ddecrab.__all__)
def test_no_public_signature_has_a_bare_any(name):
    public = getattr(ddecrab, name)
    if name != "InputError":
        signature = inspect.signature(public)
        given = [own.annotation for own in signature.parameters.values()]
        for annotation in (*given, signature.return_annotation):
            parts = annotation.__args__ if get_origin(annotation) in _UNIONS else [annotation]
            assert Any not in parts, signature
