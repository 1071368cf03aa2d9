"""Which score tests suit a fit."""

from bayesgof.focus.class_score_tests import ClassScoreTests
from bayesgof.focus.score_tests import HazardScoreTests, ScoreTests
from uresiduals.fitting.fitted_model import FittedModel
from uresiduals.models.multinomial_regression import MultinomialRegression


def score_tests_for(model: FittedModel) -> ScoreTests:
    if isinstance(null := model._model, MultinomialRegression):
        return ClassScoreTests(model, null)
    cox = model._adapted.residuals.cox
    return ScoreTests(model) if cox is None else HazardScoreTests(model, cox)
