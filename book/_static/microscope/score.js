// What a walk has learnt, and how near a guess came to the truth. Nothing here knows of the page.
//
// A walk is a list of steps, each {guess, chi2, accepted, stepNm}. A guess is a list of spins.

globalThis.Score = (() => {
  const FEWEST_SETTLED_STEPS = 500;
  const FEWEST_MOVES = 40; // of those steps, accepted
  const MOST_ACCEPTED = 0.8; // a walk that refuses less has not felt the sides of its valley

  const sum = (values) => values.reduce((total, value) => total + value, 0);
  const mean = (values) => sum(values) / values.length;
  const countMoves = (steps) => steps.filter((step) => step.accepted).length;

  /** The standard deviation of some numbers. */
  function spread(values) {
    const middle = mean(values);
    return Math.sqrt(mean(values.map((value) => (value - middle) ** 2)));
  }

  /** The steps since their length was last changed. */
  function atLastLength(walk) {
    const lastNm = walk.at(-1).stepNm;
    const changedAfter = walk.findLastIndex((step) => step.stepNm !== lastNm);
    return walk.slice(changedAfter + 1);
  }

  /**
   * What a walk is doing, as its `stage`, and the `settled` steps that follow its approach.
   * `floor` is the χ² that the true spins would give, as {chi2, sd}.
   */
  function judge(walk, floor) {
    const steps = atLastLength(walk);
    const acceptedShare = countMoves(steps) / steps.length;

    // A settled chain's χ² lies above its least by about one for each unknown.
    const unknowns = 3 * steps[0].guess.length;
    const leastChi2 = Math.min(...steps.map((step) => step.chi2));
    const arrival = steps.findIndex((step) => step.chi2 <= leastChi2 + unknowns);
    const settled = steps.slice(arrival);

    let stage = "settled";
    if (acceptedShare === 0) stage = "refused";
    else if (settled.length < FEWEST_SETTLED_STEPS) stage = "approaching";
    else if (countMoves(settled) < FEWEST_MOVES) stage = "seldomMoving";
    else if (acceptedShare > MOST_ACCEPTED) stage = "creeping";
    else if (leastChi2 > floor.chi2 + 4 * floor.sd + 2 * unknowns) stage = "stuck";

    return { stage, stepCount: steps.length, acceptedShare, settled };
  }

  /** The distance between two of the spins, over some guesses: its mean and its spread. */
  function apart(guesses, first, second) {
    const distancesNm = guesses.map((guess) => Methods.distance(guess[first], guess[second]));
    return { meanNm: mean(distancesNm), spreadNm: spread(distancesNm) };
  }

  /** One spin's mean place over some guesses, and its root-mean-square distance from there. */
  function place(guesses, index) {
    const alongAxes = [0, 1, 2].map((axis) => guesses.map((guess) => guess[index][axis]));
    return { meanNm: alongAxes.map(mean), spreadNm: Math.hypot(...alongAxes.map(spread)) };
  }

  /** Every order of a list. Four spins have only 24. */
  function orders(items) {
    if (items.length < 2) return [items];
    return items.flatMap((first, index) => {
      const others = items.filter((_, other) => other !== index);
      return orders(others).map((rest) => [first, ...rest]);
    });
  }

  /** The spins, in the order that makes the sum of their distances from the guess's least. */
  function matched(spins, guess) {
    const missNm = (order) => sum(order.map((spin, k) => Methods.distance(spin, guess[k])));
    return orders(spins).reduce((best, order) => (missNm(order) < missNm(best) ? order : best));
  }

  /** Each spin and each pair, as the mean of some guesses has it and as it truly is. */
  function compare(guesses, spins) {
    const places = spins.map((_, index) => place(guesses, index));
    const meanGuess = places.map(({ meanNm }) => meanNm);
    const truth = matched(spins, meanGuess);

    const matches = places.map((found, index) => {
      const missNm = Methods.distance(found.meanNm, truth[index]);
      return { ...found, trueNm: [...truth[index]], missNm };
    });

    const pairs = [];
    for (let first = 0; first < truth.length; first++) {
      for (let second = first + 1; second < truth.length; second++) {
        const trueNm = Methods.distance(truth[first], truth[second]);
        pairs.push({ first, second, trueNm, ...apart(guesses, first, second) });
      }
    }
    return { matches, pairs };
  }

  return { judge, compare };
})();
