"""The search's one loop: make any move that lowers the score, until none does."""

from collections.abc import Iterable, Sequence

from spinlib.lab.fit.least_squares import Fit
from spinlib.lab.search import tuning
from spinlib.lab.search.candidates import Search
from spinlib.lab.search.moves import ONLY_ONCE, Move
from spinlib.lab.search.score import misfits, unresolved


class Climb:
    """The `best` fit that some moves have reached from a start, and those that came close.

    `others` are further fits to the same maps, such as the rivals of an earlier search.
    """

    def __init__(self, search: Search, start: Fit, others: Iterable[Fit] = ()) -> None:
        self.search = search
        self.fits = [start]
        """In order of their score."""
        self._exhausted: set[Move] = set()  # Those that have failed on the best fit.
        self._spent: set[Move] = set()
        for other in others:
            self._consider(other)

    @property
    def best(self) -> Fit:
        """The fit with the lowest score."""
        return self.fits[0]

    @property
    def score(self) -> float:
        """That score."""
        return self.search.score(self.best)

    def run(self, moves: Sequence[Move]) -> "Climb":
        """Go on until none of these moves helps. Each is repeated for as long as it does."""
        while not self._exhausted.issuperset(moves):
            for move in moves:
                while move not in self._exhausted:
                    self._try(move)
        return self

    def _try(self, move: Move) -> None:
        for proposal in () if unresolved(self.best) else move(self.search, self.best):
            if move in ONLY_ONCE:
                self._spent.add(move)
            if self._consider(proposal):
                self._exhausted = set(self._spent)
                self.search.on_round(len(self.best))
                return
        self._exhausted.add(move)

    def _consider(self, fit: Fit) -> bool:
        """Keep a fit if it comes close. Returns whether it is enough better to start again from."""
        score = self.search.score
        before = self.best
        ranked = sorted([*self.fits, fit], key=score)
        worst = score(ranked[0]) + score.spin_price
        self.fits = [one for one in ranked if score(one) < worst]

        # Where the model does not fit, there is always a little more to gain.
        enough = tuning.REFUTED_CHI2 if misfits(before) else 1
        gain = score(before) - score(fit)
        return gain > enough or (gain > 0 and len(fit) != len(before))
