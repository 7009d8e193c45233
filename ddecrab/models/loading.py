"""Finds the model or rule that an argument means. Nothing else ever runs a user's file."""

import os
import runpy
import traceback
from pathlib import Path
from typing import Any

from ddecrab.errors import InputError, suggestion
from ddecrab.models.catalogue import Entry
from ddecrab.runtime.jax_setup import double_precision
from ddecrab.runtime.users_code import imports_from

NEEDS_MODEL = (
    "This fit is of your own model, and a result holds no code. Pass the model again: "
    "--model FILE.py:NAME, or model= in Python."
)


def chosen_model(given: Any) -> Any:
    """Return the name of one of our models as it is, and a `DelayModel` for ``FILE.py:NAME``."""
    text = os.fspath(given) if isinstance(given, os.PathLike) else given
    if isinstance(text, str):
        return _loaded(*place) if (place := file_and_name(text)) else text
    from ddecrab.models.delay.own.definition import DelayModel

    if given is not None and not isinstance(given, DelayModel | Entry):
        raise InputError(
            "model must be a name, FILE.py:NAME or a ddecrab.DelayModel, not a "
            f"{type(given).__name__}."
        )
    return given


def file_and_name(text: str) -> tuple[Path, str] | None:
    """Split ``FILE.py:NAME`` or ``FILE.py``. Any other text gives None."""
    file, _, name = (text, "", "") if text.endswith(".py") else text.rpartition(":")
    return (Path(file).expanduser(), name) if file.endswith(".py") else None


def names_in(file: Path, what: str) -> dict[str, Any]:
    """Run a file that the user named, and return all that it defines."""
    if not file.is_file():
        raise InputError(f"There is no file {file}. Give a {what} as FILE.py:NAME.")
    try:
        with imports_from(file.resolve().parent), double_precision():
            return runpy.run_path(str(file), run_name=f"ddecrab_own_{what}")
    except InputError as error:
        raise InputError(f"{file}: {error}") from error
    except (Exception, SystemExit) as error:
        raise InputError(located(error, str(file))) from error


def located(error: BaseException, file: str) -> str:
    """Describe an error of a user's code, with its last line in that file."""
    frames = traceback.extract_tb(error.__traceback__)
    lines = [f", line {frame.lineno}" for frame in frames if frame.filename == file]
    return f"{file}{''.join(lines[-1:])}: {type(error).__name__}: {error}"


def _loaded(file: Path, name: str) -> Any:
    from ddecrab.models.delay.own.definition import DelayModel

    names = names_in(file, "model")
    models = {key: value for key, value in names.items() if isinstance(value, DelayModel)}
    if not models:
        raise InputError(f"{file} makes no model. Add one: model = ddecrab.DelayModel(...)")
    if name not in models and (name or len(models) > 1):
        what = f"has no model '{name}'" if name else "has several models, so give FILE.py:NAME"
        raise InputError(f"{file} {what}. {suggestion(name, models)}")
    return models[name or next(iter(models))]
