"""`resume`: go on with a run that was interrupted, without redoing its finished units."""

from collections.abc import Callable
from typing import Any, cast

from mindist.problem.errors import InputError
from mindist.tasks.bootstrap import bootstrap_in
from mindist.tasks.counterfactual import counterfactual_in
from mindist.tasks.fit import fit_in
from mindist.tasks.montecarlo import montecarlo_in
from mindist.tasks.plan import Plan
from mindist.tasks.profile import profile_in
from mindist.tasks.replicate import replicate_in
from mindist.tasks.results import Bootstrap, Result
from mindist.tasks.sensitivity import sensitivity_in
from mindist.tasks.session import Venue, open_session, part_id, refuse_rest
from mindist.tasks.stored import as_fit, finished, locate, reopen, result_of
from mindist.tasks.sweep import sweep_in

_ALONE: dict[str, Callable[..., Result]] = {
    "fit": fit_in,
    "sweep": sweep_in,
    "montecarlo": montecarlo_in,
    "replicate": replicate_in,
}
_FROM_A_FIT: dict[str, Callable[..., Result]] = {
    "counterfactual": counterfactual_in,
    "sensitivity": sensitivity_in,
    "profile": profile_in,
}


def resume(run: str, *, model: Any = None, data: Any = None, **settings: Any) -> Any:
    """Finish a run, with the result that it would have had. It is refused if the model or the data changed.

    Args:
        run: Its id, a unique prefix of that, or `last`.
        model: With `data`, what a stored run cannot find again by itself.
        settings: `workers`, `address`, `shards`, `store`, `tracking_uri` and `progress`, as in `fit`.
    """
    folder = locate(run, settings.pop("store", None), settings.get("tracking_uri"))
    venue = Venue.beside(folder, settings)
    refuse_rest(settings, "resume")
    manifest = folder.manifest()
    kind, task, parent = manifest["kind"], manifest["task"], folder.relative(manifest["parent"])
    with open_session(venue) as session:
        session.recorded = folder.id
        owes = kind == "fit" and task["bootstrap"] and not finished(folder.store, part_id(folder, "bootstrap"))
        if folder.status() == "finished" and not owes:
            return result_of(folder)
        searching = kind not in ("counterfactual", "replicate")
        inputs = reopen(manifest, model, data, searching=searching, default_data=kind != "montecarlo")
        if kind in _ALONE:
            return _ALONE[kind](session, inputs, task, folder.id)
        source = result_of(parent) if parent else None
        if source is None and (kind != "counterfactual" or manifest["parent"]):
            raise InputError(f"Run {folder.id} goes on from a fit that is not in its store. Begin it again.")
        if kind in _FROM_A_FIT:
            return _FROM_A_FIT[kind](session, inputs, task, folder.id, source)
        earlier = folder.relative(task["earlier"])
        kept = Bootstrap(earlier.result(), earlier) if earlier else None
        plan = Plan.of(inputs, task["plan"])
        return bootstrap_in(session, as_fit(cast(Result, source)), inputs, plan, folder.id, manifest["part"], kept)
