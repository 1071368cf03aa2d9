"""The search for a model that fits: findings propose changes, and the best few are followed up."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from bayesgof.faults.evidence.alternatives import Standing
from bayesgof.faults.leading import leading
from bayesgof.faults.weighing import Suspect, log_odds_against
from bayesgof.remedies.workshop import Fit, Move, Workshop, is_compelling
from uresiduals.conventions.parallel import Progress

_WIDTH = 3
_WITHIN_REACH = 6.0  # a trail that scores this much less than the best is not followed
_SIDE_COST = 1.5  # of a change that the first finding did not call for
_MOST_SUSPECTS = 3
_DOUBTFUL = np.log(3)


@dataclass(frozen=True)
class Trail:
    moves: tuple[Move, ...]
    end: Fit

    @property
    def gain(self) -> float:
        return sum(move.gain for move in self.moves)

    def then(self, move: Move) -> "Trail":
        return Trail((*self.moves, move), move.after)


@dataclass(frozen=True)
class Search:
    workshop: Workshop
    keep_rows: bool

    def _is_mended(self, trail: Trail) -> bool:
        if self.workshop.measure.is_exact(trail.end.residuals):
            return True
        return bool(trail.moves) and log_odds_against(trail.end.suspects) < _DOUBTFUL

    def _moves_for(self, fit: Fit, suspect: Suspect) -> list[Move]:
        changes = suspect.fault.changes(fit.case, suspect.alternative)
        if self.keep_rows:
            changes = [change for change in changes if not change.set_aside]
        moves = self.workshop.moves(fit, fit.case, suspect, changes)
        return [move for move in moves if move.gain > 0]

    def _moves(self, fit: Fit) -> Iterator[Move]:
        first = leading(fit.suspects)
        moves = self._moves_for(fit, first)
        yield from moves
        if moves and is_compelling(first):
            return
        # Rows are set aside only where they are the first finding.
        others = [
            each
            for each in fit.suspects
            if each is not first
            and each.log_odds > 0
            and each.alternative.standing is not Standing.FEW_ROWS
        ]
        # One fault shows in many places, so the strongest place of each kind goes first.
        strongest = {each.fault.kind: each for each in reversed([first, *others])}.values()
        others.sort(key=lambda each: each not in strongest)
        families = {move.change.options.get("family") for move in moves}
        for suspect in others[: _MOST_SUSPECTS - 1]:
            # A family that the first finding calls for is not brought in by a side door.
            for move in self._moves_for(fit, suspect):
                if (
                    move.change.options.get("family", "same") not in families
                    and move.gain > _SIDE_COST
                ):
                    yield replace(move, gain=move.gain - _SIDE_COST)

    def _replayed(self, moves: tuple[Move, ...]) -> Trail | None:
        trail = Trail((), self.workshop.start)
        for move in moves:
            after = self.workshop.changed(trail.end, move.change)
            if after is None:
                return None
            gain = (
                move.gain + after.score - trail.end.score - (move.after.score - move.before.score)
            )
            trail = trail.then(replace(move, before=trail.end, after=after, gain=gain))
        return trail

    def _pruned(self, trail: Trail) -> Trail:
        """Without any earlier step that a later one has made needless."""
        for k, move in enumerate(trail.moves[:-1]):
            if is_compelling(move.suspect) and not move.change.set_aside:
                continue
            shorter = self._replayed(trail.moves[:k] + trail.moves[k + 1 :])
            if shorter is None:
                continue
            period = move.change.period
            is_redone = period and any(each.change.period == period for each in shorter.moves)
            if (is_redone or shorter.end is not trail.end) and shorter.gain > trail.gain:
                return self._pruned(shorter)
        return trail

    def _next(self, beam: list[Trail]) -> list[Trail]:
        longer = [
            trail.then(move)
            for trail in beam
            if not self._is_mended(trail)
            for move in self._moves(trail.end)
        ]
        longer.sort(key=lambda trail: -trail.gain)
        distinct: list[Trail] = []
        width = 1 if longer and longer[0].end.is_slow else _WIDTH
        for trail in longer:
            if len(distinct) == width or trail.gain < longer[0].gain - _WITHIN_REACH:
                break
            if not any(
                np.isclose(trail.end.score, each.end.score, rtol=1e-10) for each in distinct
            ):
                distinct.append(trail)
        return sorted(map(self._pruned, distinct), key=lambda trail: -trail.gain)

    def run(self, max_steps: int, progress: Progress) -> Trail:
        """Stops when the best model shows no misfit, or when nothing pays for itself."""
        best = Trail((), self.workshop.start)
        beam = [best]
        progress.total = max_steps
        for _ in range(2 * max_steps):  # a round that prunes a step does not use one up
            beam = self._next([trail for trail in beam if len(trail.moves) < max_steps])
            if not beam or beam[0].gain <= best.gain:
                break
            best = beam[0]
            progress.done = len(best.moves)
            progress.refresh()
            if self._is_mended(best):
                break
        return best
