"""`replicate`: a paper's figures beside ours."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import pandas as pd

from mindist.estimators.evaluator import Log
from mindist.problem.calling import call
from mindist.problem.context import Context, model_of, take_warnings
from mindist.problem.errors import InputError
from mindist.problem.outputs import Outcome, plain
from mindist.problem.types import Record
from mindist.tasks.inputs import Inputs, open_inputs
from mindist.tasks.results import Analysis
from mindist.tasks.session import Session, Venue, finish, open_session, refuse_rest
from mindist.tasks.specification import Specification


def replicate(
    model: Any, values: Mapping[str, Any] | None = None, data: Any = None, *, seed: int = 0, **settings: Any
) -> Analysis:
    """The model's published figures, ours, and a verdict on each: the table `replication`.

    Args:
        settings: `workers`, `address`, `shards`, `store`, `tracking_uri` and `progress`, as in `fit`.
    """
    venue = Venue.take(settings)
    refuse_rest(settings, "replicate")
    with open_session(venue) as session:
        inputs = open_inputs(model, data, Specification.of({"values": values, "seed": seed}), searching=False)
        return replicate_in(session, inputs, {}, None)


def replicate_in(session: Session, inputs: Inputs, task: Record, identifier: str | None) -> Analysis:
    if inputs.model.replicate is None or not inputs.model.published:
        raise InputError("This model declares no published figures. Give its md.Model published= and replicate=.")
    with session.run("replicate", inputs, task, identifier) as run:
        (result,) = run.map("replicate", _replicate, inputs.context, [None])
        record = inputs.heading("replicate")
        record |= {"outcome": result["outcome"], "warnings": record["warnings"] + result["warnings"]}
        return Analysis(finish(run, record), run.folder)


def _replicate(context: Context, task: None, log: Log) -> Record:
    model = model_of(context)
    assert model.replicate is not None
    ours = Outcome.of(call("replicate", model.replicate, context, context.params))
    values = {each.name: plain(ours.values.get(each.name)) for each in model.published}
    rows = [
        [each.source, each.paper, values[each.name], each.verdict(values[each.name]), each.note]
        for each in model.published
    ]
    table = pd.DataFrame(rows, list(values), ["source", "paper", "ours", "verdict", "note"], dtype=object)
    tally = ", ".join(f"{count} {verdict}" for verdict, count in Counter(table["verdict"]).most_common())
    key = "A match rounds to the printed figure; close is within 5% of it."
    outcome = Outcome(values, {"replication": table, **ours.tables}, ours.figures, [f"{tally}. {key}", *ours.notes])
    return {"outcome": outcome.record(), "warnings": take_warnings(context)}
