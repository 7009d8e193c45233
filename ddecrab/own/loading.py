"""Finds the model that a verb's argument ``model`` means. Nothing else ever runs a user's file."""

import os
import runpy
import sys
import traceback
from pathlib import Path
from typing import Any

from ddecrab.errors import InputError, suggestion
from ddecrab.models.catalogue import OWN, model_type

NEEDS_MODEL = (
    "This fit is of your own model, and a result holds no code. Pass the model again: "
    "--model FILE.py:NAME, or model= in Python."
)


def stored_type(name: str) -> Any:
    """Return the class that opens a stored fit. That of a user's model has no equations."""
    if name != OWN:
        return model_type(name)
    from ddecrab.own.model import Own

    return Own


def chosen_model(given: Any) -> Any:
    """Return the name of one of our models as it is, and a `DelayModel` for ``FILE.py:NAME``."""
    text = os.fspath(given) if isinstance(given, os.PathLike) else given
    if isinstance(text, str):
        file, _, name = (text, "", "") if text.endswith(".py") else text.rpartition(":")
        return _loaded(Path(file).expanduser(), name) if file.endswith(".py") else text
    from ddecrab.own.definition import DelayModel

    if given is not None and not isinstance(given, DelayModel):
        raise InputError(
            "model must be a name, FILE.py:NAME or a ddecrab.DelayModel, not a "
            f"{type(given).__name__}."
        )
    return given


def _loaded(file: Path, name: str) -> Any:
    from ddecrab.own.definition import DelayModel

    if not file.is_file():
        raise InputError(f"There is no file {file}. Give a model as FILE.py:NAME.")
    folder = str(file.resolve().parent)
    sys.path.insert(0, folder)  # as for a script, so that it can import the files beside it
    try:
        names = runpy.run_path(str(file), run_name="ddecrab_own_model")
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(file)]
        if isinstance(error, InputError):
            raise InputError(f"{file}: {error}") from error
        line = f", line {lines[-1]}" if lines else ""
        raise InputError(f"{file}{line}: {type(error).__name__}: {error}") from error
    finally:
        sys.path.remove(folder)
    models = {key: value for key, value in names.items() if isinstance(value, DelayModel)}
    if not models:
        raise InputError(f"{file} makes no model. Add one: model = ddecrab.DelayModel(...)")
    if name not in models and (name or len(models) > 1):
        what = f"has no model '{name}'" if name else "has several models, so give FILE.py:NAME"
        raise InputError(f"{file} {what}. {suggestion(name, models)}")
    return models[name or next(iter(models))]
