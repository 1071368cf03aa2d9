"""Looking inside pipelines, searches, ensembles and other estimators that hold estimators."""

import inspect
from collections.abc import Iterator
from typing import Any

import sklearn


def is_a(estimator: Any, *names: str) -> bool:
    """By name, so that a class of another library, or of a later release, need not be imported."""
    return any(kind.__name__ in names for kind in type(estimator).__mro__)


def is_search(estimator: Any) -> bool:
    return type(estimator).__name__.endswith("SearchCV") or is_a(estimator, "BaseSearchCV")


def settings(estimator: Any) -> dict[str, Any]:
    return estimator.get_params(deep=False) if hasattr(estimator, "get_params") else {}


def last_step(estimator: Any) -> Any:
    """The estimator inside any pipelines and searches."""
    if hasattr(estimator, "steps"):
        return last_step(estimator.steps[-1][1])
    if is_search(estimator):
        return last_step(getattr(estimator, "best_estimator_", estimator.estimator))
    return estimator


def _estimators_in(value: Any) -> Iterator[Any]:
    if isinstance(value, list | tuple):
        for item in value:
            yield from _estimators_in(item)
    elif hasattr(value, "fit") and not isinstance(value, type):
        yield value


def every_part(estimator: Any) -> Iterator[Any]:
    """The estimator and all that it holds, transformers included."""
    yield estimator
    for part in _estimators_in(list(settings(estimator).values())):
        yield from every_part(part)


def predicting_parts(estimator: Any) -> Iterator[Any]:
    """The estimator, and those inside it whose predictions it passes on or averages.

    A calibrator or a stack fits its parts' predictions to y again, which undoes their bias.
    """
    yield estimator
    given = settings(estimator)
    if is_a(estimator, "CalibratedClassifierCV"):
        inner = []
    elif "steps" in given:
        inner = [given["steps"][-1]]
    elif "final_estimator" in given:
        inner = [given["final_estimator"]]
    elif is_search(estimator):
        inner = [getattr(estimator, "best_estimator_", estimator.estimator)]
    else:
        inner = [value for name, value in given.items() if name not in ("init", "transformer")]
    for part in _estimators_in(inner):
        yield from predicting_parts(part)


def arguments_of_fit(estimator: Any) -> list[str]:
    return list(inspect.signature(estimator.fit).parameters) if hasattr(estimator, "fit") else []


def _splits_by_group(estimator: Any) -> bool:
    cv = settings(estimator).get("cv")
    routing = getattr(cv, "get_metadata_routing", None)
    return routing is not None and bool(routing().consumes("split", ["groups"]))


def group_keywords(estimator: Any) -> list[str]:
    """The keywords by which `fit` takes the groups that an inner splitter needs."""
    if not any(_splits_by_group(part) for part in every_part(estimator)):
        return []
    if sklearn.get_config()["enable_metadata_routing"]:
        return ["groups"]
    given = settings(estimator)
    if "steps" in given:
        return [f"{name}__{key}" for name, step in given["steps"] for key in group_keywords(step)]
    if is_a(estimator, "TransformedTargetRegressor"):
        return group_keywords(given["regressor"])
    takes_groups = is_search(estimator) or is_a(estimator, "RFECV")
    return ["groups"] if takes_groups or "groups" in arguments_of_fit(estimator) else []
