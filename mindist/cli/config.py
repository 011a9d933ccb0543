"""`--config`: flags from a TOML file, whose paths are relative to that file."""

import tomllib
from pathlib import Path
from typing import Any

from mindist.cli.flags import Flags, converter, repeats, spelling
from mindist.data.formats import split_source
from mindist.problem.errors import InputError, require_choice
from mindist.problem.options import Form


def configured(file: str, flags: Flags, given: dict[str, Any]) -> dict[str, Any]:
    """`given` over the file's entries. A key is a flag without its dashes, and a table stands for NAME=VALUE pairs."""
    try:
        entries = tomllib.loads(Path(file).read_text(encoding="utf-8-sig"))
    except (OSError, ValueError) as error:
        raise InputError(
            f"The configuration {file} cannot be read: {getattr(error, 'strerror', None) or error}."
        ) from None
    if "command" in entries and "parameters" in entries:
        raise InputError(f"{file} holds a model, not flags. Give it as the model: `mindist fit {file}`.")
    known = {spelling(name, setting)[2:].replace("-", "_"): name for name, setting in flags.items()}
    merged = dict(given)
    for key, value in entries.items():
        require_choice(f"key in {Path(file).name}", key.replace("-", "_"), known)
        setting = flags[name := known[key.replace("-", "_")]]
        if setting.form is Form.SWITCH:
            if not isinstance(value, bool):
                raise InputError(f"In {file}, {key} must be true or false.")
            merged.setdefault(name, value != bool(setting.default))
        elif repeats(setting):
            texts = [f"{k}={_text(v)}" for k, v in value.items()] if isinstance(value, dict) else _each(value)
            if setting.form is Form.FILES:
                merged.setdefault(name, [_beside(file, text) for text in texts])
            else:
                merged[name] = [*texts, *given.get(name, [])]
        elif isinstance(value, dict | list) and setting.form in (Form.PATH, Form.WORD_OR_PATH):
            merged.setdefault(name, value)
        else:
            text = _text(value)
            try:
                is_path = setting.form is Form.PATH or (setting.form is Form.WORD_OR_PATH and bool(Path(text).suffix))
                merged.setdefault(name, _beside(file, text) if is_path else converter(setting)(text))
            except ValueError:
                raise InputError(f"In {file}, {key} cannot be {value!r}.") from None
    return merged


def _each(value: Any) -> list[str]:
    return [_text(each) for each in value] if isinstance(value, list) else [_text(value)]


def _text(value: Any) -> str:
    return ",".join(map(_text, value)) if isinstance(value, list) else str(value)


def _beside(file: str, text: str) -> str:
    folder = Path(file).parent
    name, path = split_source(text, folder)
    return ("" if name is None else f"{name}=") + str(folder / Path(path).expanduser())
