"""`--config`: flags from a TOML file, whose paths are relative to that file."""

import tomllib
from pathlib import Path
from typing import Any

from mindist.problem.errors import InputError, require_choice

PATHS = ("data", "moments", "moments_cov", "weighting", "initial_weighting", "store", "out")
_WORDS = ("weighting", "initial_weighting")


def configured(file: str, flags: dict[str, dict[str, Any]], given: dict[str, Any]) -> dict[str, Any]:
    """`given` over the file's entries. A key is a flag without its dashes, and a table stands for NAME=VALUE pairs."""
    try:
        entries = tomllib.loads(Path(file).read_text(encoding="utf-8-sig"))
    except (OSError, ValueError) as error:
        raise InputError(
            f"The configuration {file} cannot be read: {getattr(error, 'strerror', None) or error}."
        ) from None
    known = {flag[2:].replace("-", "_"): how for flag, how in flags.items() if flag.startswith("--")}
    merged = dict(given)
    for key, value in entries.items():
        require_choice(f"key in {Path(file).name}", name := key.replace("-", "_"), known)
        how = known[name]
        if how.get("action") in ("store_true", "store_false"):
            if not isinstance(value, bool):
                raise InputError(f"In {file}, {key} must be true or false.")
            merged.setdefault(how.get("dest", name), value == (how["action"] == "store_true"))
        elif how.get("action") == "append":
            texts = [f"{k}={_text(v)}" for k, v in value.items()] if isinstance(value, dict) else _each(value)
            own = [_beside(file, text) if name in PATHS else text for text in texts]
            merged[name] = given.get(name, own) if name in PATHS else [*own, *given.get(name, [])]
        elif isinstance(value, dict | list) and name in PATHS:
            merged.setdefault(name, value)
        else:
            text = _text(value)
            try:
                is_path = name in PATHS and (name not in _WORDS or bool(Path(text).suffix))
                merged.setdefault(name, _beside(file, text) if is_path else how.get("type", str)(text))
            except ValueError:
                raise InputError(f"In {file}, {key} cannot be {value!r}.") from None
    return merged


def _each(value: Any) -> list[str]:
    return [_text(each) for each in value] if isinstance(value, list) else [_text(value)]


def _text(value: Any) -> str:
    return ",".join(map(_text, value)) if isinstance(value, list) else str(value)


def _beside(file: str, text: str) -> str:
    folder = Path(file).parent
    name, equals, path = text.partition("=")
    if equals and not (folder / text).exists():
        return f"{name}={folder / Path(path).expanduser()}"
    return str(folder / Path(text).expanduser())
