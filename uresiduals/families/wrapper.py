"""What the families that are built around another one share."""

from uresiduals.conventions.validation import Array
from uresiduals.families.base import MAX_STEP, STEP, Eta, Family


class Wrapper(Family):
    """Its linear predictors are those of `inner`, and then its own."""

    @property
    def inner(self) -> Family:
        raise NotImplementedError

    @property
    def own_parameters(self) -> tuple[str, ...]:
        return ()

    @property
    def plain(self) -> Family:
        return self.inner.plain

    @property
    def parameters(self) -> tuple[str, ...]:  # type: ignore[override]
        return (*self.inner.parameters, *self.own_parameters)

    @property
    def discrete(self) -> bool:  # type: ignore[override]
        return self.inner.discrete

    @property
    def refit_cost(self) -> float:  # type: ignore[override]
        return 3 * self.inner.refit_cost

    def _part(self, eta: Eta) -> Eta:
        return eta[: len(self.inner.parameters)]

    def _own(self, eta: Eta) -> Eta:
        return eta[len(self.inner.parameters) :]

    def limits(self, w: Array) -> tuple[Array | float, Array | float]:
        return self.inner.limits(w)

    def fitted(self, eta: Eta, w: Array) -> Array:
        return self.mean(eta, w) / w if self.discrete else self.mean(eta, w)

    def is_regular(self, eta: Eta, w: Array) -> bool:
        return self.inner.is_regular(self._part(eta), w)

    def restart(self, eta: Eta) -> Eta:
        return [*self.inner.restart(self._part(eta)), *self._own(eta)]

    def steps(self, eta: Eta) -> list[Array | float]:
        return [*self.inner.steps(self._part(eta)), *(STEP for _ in self._own(eta))]

    def max_steps(self, count: int) -> list[float]:
        inner = self.inner.max_steps(len(self.inner.parameters))
        return [*inner, *(MAX_STEP for _ in range(count - len(inner)))]

    def role(self, k: int) -> str:
        first_own = len(self.inner.parameters)
        if k < first_own:
            return self.inner.role(k)
        return "shift" if k == first_own else "shape"

    def remarks(self, eta: Eta, w: Array) -> list[str]:
        return self.inner.remarks(self._part(eta), w)
