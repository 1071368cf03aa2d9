"""What a run of the mixture is asked for, and when it may stop."""

from typing import NamedTuple

from bayesgof.mixture.stopping_rule import StoppingRule

RELATIVE_TOLERANCE = 0.05


class Settings(NamedTuple):
    prior: str = "local"
    method: str = "tempered"
    truncation: int = 50
    tolerance: float = 0.1
    particle_rows: int = 640_000  # the most particles times rows that an island may have
    stopping_rule: StoppingRule | None = None  # a diagnosis may allow a larger error

    def target_error(self, log10_bf: float) -> float:
        target = max(self.tolerance, RELATIVE_TOLERANCE * abs(log10_bf))
        if self.stopping_rule is None:
            return target
        return max(target, self.stopping_rule.tolerable_error(log10_bf))

    def warning(self, log10_bf: float, mcse: float) -> str | None:
        """What to say of an estimate to which no more work will be added."""
        target = self.target_error(log10_bf)
        if mcse <= target:
            return None
        if self.stopping_rule is not None:
            return self.stopping_rule.warning(log10_bf, mcse)
        return (
            f"The work limit was reached with a Monte Carlo error of {mcse:.2g} in log10 BF, above "
            f"the {target:.2g} asked for."
        )
