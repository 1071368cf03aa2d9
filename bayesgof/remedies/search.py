"""The search for a model that fits: findings propose changes, and the best few are followed up."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from bayesgof.faults.evidence.alternatives import Standing
from bayesgof.faults.naming import first_named
from bayesgof.faults.weighing import Hypothesis, log_odds_against
from bayesgof.remedies.candidates import Candidate, Candidates, Fit, is_compelling
from uresiduals.conventions.parallel import Progress

_WIDTH = 3
_WITHIN_REACH = 6.0  # a trail that scores this much less than the best is not followed
_SIDE_COST = 1.5  # of a change that the first finding did not call for
_MOST_SUSPECTS = 3
_DOUBTFUL = np.log(3)


@dataclass(frozen=True)
class Path:
    moves: tuple[Candidate, ...]
    end: Fit

    @property
    def gain(self) -> float:
        return sum(move.gain for move in self.moves)

    def then(self, move: Candidate) -> "Path":
        return Path((*self.moves, move), move.after)


@dataclass(frozen=True)
class Search:
    candidates: Candidates
    keep_rows: bool

    def _is_mended(self, path: Path) -> bool:
        if self.candidates.scorer.is_exact(path.end.residuals):
            return True
        return bool(path.moves) and log_odds_against(path.end.hypotheses) < _DOUBTFUL

    def _moves_for(self, fit: Fit, hypothesis: Hypothesis) -> list[Candidate]:
        changes = hypothesis.fault.changes(fit.case, hypothesis.alternative)
        if self.keep_rows:
            changes = [change for change in changes if not change.set_aside]
        moves = self.candidates.moves(fit, fit.case, hypothesis, changes)
        return [move for move in moves if move.gain > 0]

    def _moves(self, fit: Fit) -> Iterator[Candidate]:
        first = first_named(fit.hypotheses)
        moves = self._moves_for(fit, first)
        yield from moves
        if moves and is_compelling(first):
            return
        # Rows are set aside only where they are the first finding.
        others = [
            each
            for each in fit.hypotheses
            if each is not first
            and each.log_odds > 0
            and each.alternative.standing is not Standing.FEW_ROWS
        ]
        # One fault shows in many places, so the strongest place of each kind goes first.
        strongest = {each.fault.kind: each for each in reversed([first, *others])}.values()
        others.sort(key=lambda each: each not in strongest)
        families = {move.change.options.get("family") for move in moves}
        for hypothesis in others[: _MOST_SUSPECTS - 1]:
            # A family that the first finding calls for is not brought in by a side door.
            for move in self._moves_for(fit, hypothesis):
                if (
                    move.change.options.get("family", "same") not in families
                    and move.gain > _SIDE_COST
                ):
                    yield replace(move, gain=move.gain - _SIDE_COST)

    def _replayed(self, moves: tuple[Candidate, ...]) -> Path | None:
        path = Path((), self.candidates.start)
        for move in moves:
            after = self.candidates.changed(path.end, move.change)
            if after is None:
                return None
            gain = move.gain + after.score - path.end.score - (move.after.score - move.before.score)
            path = path.then(replace(move, before=path.end, after=after, gain=gain))
        return path

    def _pruned(self, path: Path) -> Path:
        """Without any earlier step that a later one has made needless."""
        for k, move in enumerate(path.moves[:-1]):
            if is_compelling(move.hypothesis) and not move.change.set_aside:
                continue
            shorter = self._replayed(path.moves[:k] + path.moves[k + 1 :])
            if shorter is None:
                continue
            period = move.change.period
            is_redone = period and any(each.change.period == period for each in shorter.moves)
            if (is_redone or shorter.end is not path.end) and shorter.gain > path.gain:
                return self._pruned(shorter)
        return path

    def _next(self, beam: list[Path]) -> list[Path]:
        longer = [
            path.then(move)
            for path in beam
            if not self._is_mended(path)
            for move in self._moves(path.end)
        ]
        longer.sort(key=lambda path: -path.gain)
        distinct: list[Path] = []
        width = 1 if longer and longer[0].end.is_slow else _WIDTH
        for path in longer:
            if len(distinct) == width or path.gain < longer[0].gain - _WITHIN_REACH:
                break
            if not any(np.isclose(path.end.score, each.end.score, rtol=1e-10) for each in distinct):
                distinct.append(path)
        return sorted(map(self._pruned, distinct), key=lambda path: -path.gain)

    def run(self, max_steps: int, progress: Progress) -> Path:
        """Stops when the best model shows no misfit, or when nothing pays for itself."""
        best = Path((), self.candidates.start)
        beam = [best]
        progress.total = max_steps
        for _ in range(2 * max_steps):  # a round that prunes a step does not use one up
            beam = self._next([path for path in beam if len(path.moves) < max_steps])
            if not beam or beam[0].gain <= best.gain:
                break
            best = beam[0]
            progress.done = len(best.moves)
            progress.refresh()
            if self._is_mended(best):
                break
        return best
