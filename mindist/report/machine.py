"""A record as strict JSON for other programs: what `--json` prints."""

import math
from typing import Any

from mindist.problem.types import Record

_INTERNAL = (
    "state",
    "doubts",
    "outcome",
    "descriptions",
    "draws",
    "draw_errors",
    "j_draws",
    "jackknife",
    "costs",
    "cov",
)


def as_json(record: Record, bootstrap: Record | None = None) -> Record:
    shown = {key: value for key, value in record.items() if key not in _INTERNAL}
    if "outcome" in record:
        outcome = _outcome(record["outcome"])
        shown["statistics" if record["kind"] in ("fit", "solve") else "values"] = outcome["values"]
        shown |= {"tables": outcome["tables"], "notes": [*record["notes"], *outcome["notes"]]}
    if "stages" in record:
        shown["stages"] = {name: _outcome(each) for name, each in record["stages"].items()}
        shown["j_stat"] = record.get("j_stat")
    if record["kind"] == "bootstrap":
        # So that one path reads the bootstrap's errors, whichever command made them.
        shown["bootstrap"] = {key: record[key] for key in ("run", "replications", "std_errors", "conf_int")}
    elif bootstrap is not None:
        shown["bootstrap"] = {key: value for key, value in as_json(bootstrap).items() if key != "bootstrap"}
    return dict(strict(shown))


def strict(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: strict(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [strict(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _outcome(outcome: Record) -> Record:
    tables = {name: _rows(table) for name, table in outcome["tables"].items()}
    return {"values": outcome["values"], "tables": tables, "notes": outcome["notes"]}


def _rows(table: Record) -> list[Record]:
    index = {
        name or f"name{level or ''}": cells
        for level, (name, cells) in enumerate(zip(table["index_names"], table["index"], strict=True))
    }
    columns = {**index, **table["columns"]}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
