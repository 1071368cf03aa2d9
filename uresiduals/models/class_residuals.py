"""A model of unordered classes, as one binary question for each: is the row of this class?"""

from dataclasses import fields, replace
from functools import cached_property

from uresiduals.data.predictors import Predictor
from uresiduals.models.multinomial_regression import MultinomialRegression
from uresiduals.models.residual_set import Residuals


class ClassResiduals(Residuals):
    """Those of one class against the rest."""

    @cached_property
    def model_columns(self) -> dict[str, Predictor]:
        """Its offset only holds the fit's own log odds, and is no column of the user's."""
        return {}


def multinomial_of(residuals: Residuals) -> MultinomialRegression | None:
    model = residuals.info.regression
    return model if isinstance(model, MultinomialRegression) else None


def classes_of(residuals: Residuals) -> dict[str, int]:
    """The name and position of each class, the commonest first. Empty for any other model."""
    if (model := multinomial_of(residuals)) is None:
        return {}
    return {str(model.family.labels[k]): k for k in model.family.order}


def of_class(residuals: Residuals, name: str) -> Residuals:
    model = multinomial_of(residuals)
    assert model is not None
    binary = model.against_the_rest(classes_of(residuals)[name])
    parts = {each.name: getattr(residuals, each.name) for each in fields(residuals)}
    parts |= {"bounds": binary.bounds(), "response": binary.y, "null_model": binary}
    parts["fitted"] = None if residuals.fitted is None else binary.fitted
    return ClassResiduals(**parts)


def under(residuals: Residuals, model: MultinomialRegression) -> Residuals:
    """The same rows under another model of their classes."""
    fitted = None if residuals.fitted is None else model.fitted
    return replace(residuals, bounds=model.bounds(), fitted=fitted, null_model=model, origin=None)
