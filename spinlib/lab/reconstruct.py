"""The whole method: search each scan, fit them together, draw from the answers, and check."""

import dataclasses
from collections.abc import Mapping, Sequence

from numpy.random import Generator
from numpy.typing import ArrayLike

from spinlib.errors import check_integer, check_seed, warn
from spinlib.experiment import Experiment, Scan
from spinlib.lab import doubts
from spinlib.lab.engine.faults import Faults
from spinlib.lab.fit.given import checked_maps
from spinlib.lab.fit.options import Options
from spinlib.lab.lock_in import with_own_factors
from spinlib.lab.posterior.drawn import Chains
from spinlib.lab.posterior.whole import Stated, posterior
from spinlib.lab.result import Reconstruction
from spinlib.lab.running import one_thread, progress_bar
from spinlib.lab.search.choice import of_choice
from spinlib.lab.search.found import Found, search_scan
from spinlib.lab.search.moves import ALL, QUICK
from spinlib.lab.search.score import unresolved
from spinlib.lab.search.several import together
from spinlib.noise import random_stream

_UNRESOLVED_DRAWS = 20
_MOST_CHOICES = 2  # a label, and a model


def reconstruct(
    scan: Scan | Sequence[Scan],
    experiment: Experiment | Sequence[Experiment] | None = None,
    n_spins: int | None = None,
    seed: int = 0,
    *,
    noise_aN_per_nm: ArrayLike | None = None,
    amplitude: float | None = None,
    sign: int | None = None,
    background: ArrayLike | None = None,
    z_range_nm: tuple[float, float] | None = None,
    chains: int = 4,
    draws: int | None = None,
    progress: bool = False,
    faults: Mapping[str, bool | float | str | None] | Faults | bool | None = None,
    uncertain: Mapping[str, float] | None = None,
    exact_apparatus: bool | None = None,
) -> Reconstruction:
    """Find the spins in a scan, with error bars. Whatever is left as None is estimated.

    Args:
        scan: A map or a table of readings; or a list of them, of one molecule that may have been
            shifted in between. A scan's own places and heights are used, and not the experiment's.
        experiment: The apparatus, or one for each map. By default a scan's own, or the paper's.
        n_spins: How many spins there are.
        seed: For the search's trial positions and for the chains.
        noise_aN_per_nm: The standard deviation of a pixel. Or an array [y, x] of each pixel's own,
            by which the fit weighs them; for several maps, a list of such arrays. Like the scan
            and the background, it is in terms of the step, and not of a lock-in's RMS.
        amplitude: The signal over the prediction, with its sign; 1 trusts the prediction.
        sign: +1 if the rings are negative in Δk, as predicted; -1 if they are positive.
        background: A constant (aN/nm), or a plane: that and its slopes along x and y (aN/nm²).
        z_range_nm: The depths to search. By default, all at which a ring can cross the map, from
            the end of the resonant slice half-way to the tip.
        chains: How many chains to run.
        draws: The length of each. By default they run until they converge, within a budget.
        progress: Whether to show progress bars, on a terminal.
        faults: By default each fault is corrected where the map supports that. A dict says
            otherwise for some: True fits one, False forbids it, and a number gives its size, as in
            ``{"swing_deg": 15, "lag": False}``. The names are those of `Faults`, or their first
            words. True or False alone does the same for all. A real label's "broadening_mT" is
            treated likewise, except that True alone leaves it to the map.
        uncertain: Standard deviations to include in the error bars: of the experiment's parameters,
            of "tip_warp" and "scanner_scale" as fractions, and of "drift_nm". Each replaces the
            default for its part of the apparatus.
        exact_apparatus: Whether to take the tip, scanner, label and model as stated, but for what
            is `uncertain`. By default only a scan that `simulate` made is taken so. Any other has
            an ordinary laboratory's doubts, and may choose its label and model.

    Each doubt about the result is raised as a `SpinlibWarning` and kept in its ``warnings``.
    """
    maps = with_own_factors(checked_maps(scan, experiment, noise_aN_per_nm))
    seed = check_seed(seed)
    options = Options.checked(
        maps,
        n_spins=n_spins,
        noise_aN_per_nm=noise_aN_per_nm,
        amplitude=amplitude,
        sign=sign,
        background=background,
        z_range_nm=z_range_nm,
        draws=draws,
        faults=faults,
        uncertain=uncertain,
        exact_apparatus=exact_apparatus,
    )
    stated = list(zip(maps.scans, map(options.stated, maps.experiments), strict=True))
    sampling = Chains(check_integer("chains", chains, 2, 64), options.draws, bars=progress)

    with one_thread():
        result = _reconstruct(stated, options, sampling, seed)
    for message in result.warnings:
        warn(message)
    return dataclasses.replace(result, reading_warnings=maps.reading_warnings)


def _reconstruct(stated: Stated, options: Options, chains: Chains, seed: int) -> Reconstruction:
    for_search, for_draws = random_stream(seed, "chains").spawn(2)

    # Under a wrong amplitude the wrong label can fit best, so none is then tried.
    misstated = [list(doubts.of_stated_amplitude(*one, options, for_search)) for one in stated]
    tests_label = not any(misstated)

    # Search each scan by itself, and then all of them together.
    each, stated, choices = _search_each(stated, options, tests_label, chains.bars, for_search)
    found = each[0] if len(each) == 1 else together(each, options.n_spins)

    # Long chains would only make a wrong fit's error bars precise.
    if any(one.doubts or one.best.correlated for one in each):
        chains = chains._replace(extend=False)
    if unresolved(found.best):
        chains = chains._replace(draws=chains.draws or _UNRESOLVED_DRAWS)

    score = found.search.score
    result, fit = posterior(found.fits, score, stated, options, chains, seed, for_draws)

    warnings = choices + ([] if len(each) == 1 else list(found.doubts))
    for m, one in enumerate(each):
        prefix = "" if len(each) == 1 else f"Map {m + 1}: "
        own = [*misstated[m], *one.doubts]
        own += doubts.of_map(result.maps[m], fit.alone(m), one, options)
        warnings += [prefix + doubt for doubt in own]
    warnings += doubts.of_spins(result, fit)
    return dataclasses.replace(result, warnings=tuple(warnings))


def _search_each(
    stated: Stated, options: Options, tests_label: bool, bars: bool, rng: Generator
) -> tuple[list[Found], Stated, list[str]]:
    """Search each scan. A measured first scan may choose another label or model for them all.

    Returns the answers, the scans with their settings as chosen, and a sentence on each choice.
    Among several scans, the slower moves are left until they have been put together.
    """
    moves = ALL if len(stated) == 1 else QUICK
    with progress_bar(bars, "Searching", "rounds") as bar:

        def on_round(count: int) -> None:
            bar.set_postfix_str(f"{count} spins")
            bar.update()

        def search(m: int, may_choose: bool = False) -> Found:
            scan, e = stated[m]
            return search_scan(
                scan, e, options, rng, m, moves, None, on_round, may_choose, tests_label and m == 0
            )

        choices: list[str] = []
        first = search(0, may_choose=options.roughness.is_measured)
        while first.better:
            choices.append(of_choice(stated[0][1], first.better))
            stated = [(scan, e.replace(**first.better)) for scan, e in stated]
            first = search(0, may_choose=len(choices) < _MOST_CHOICES)
        return [first, *map(search, range(1, len(stated)))], stated, choices
