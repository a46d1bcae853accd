// The microscope's state, and all that can be done to it. Nothing here draws.

globalThis.State = (() => {
  const MOST_SPINS = 4;
  const RECENT_STEPS = 1000;
  const STEPS_A_FRAME = 25;
  const MS_A_FRAME = 12;
  const SEEDS = 1e6; // few enough that a reader can pass one on
  const DEEPEST_HIDDEN_NM = -1; // well inside the slice, so that the spin draws a ring

  const given = JSON.parse(document.getElementById("microscope-settings").textContent);
  const across = [-given.experiment.width_nm / 2, given.experiment.width_nm / 2];
  const depths = [given.box_nm[0][2], given.box_nm[1][2]];
  const limits = [across, across, depths];

  const state = {};
  let nextGame = firstSeed();
  let rng = Physics.random(nextGame + SEEDS); // not the first game's stream, which is a secret

  /** The whole number after `?seed=` in the page's address, or else a new one at each visit. */
  function firstSeed() {
    const asked = new URLSearchParams(location.search).get("seed") ?? "";
    if (/^\d{1,9}$/.test(asked)) return Number(asked);
    return Math.floor(SEEDS * Math.random());
  }

  /** So many evenly spaced numbers, from one end of a range to the other. */
  function evenly([from, to], count) {
    return Array.from({ length: count }, (_, k) => from + ((to - from) * k) / (count - 1));
  }

  /** A place in the prior box of chapter 4. */
  function randomSpin() {
    const [low, high] = given.box_nm;
    const highest = [high[0], high[1], DEEPEST_HIDDEN_NM];
    return highest.map((most, axis) => low[axis] + (most - low[axis]) * rng.uniform());
  }

  function newNoise() {
    state.unitNoise = Float64Array.from({ length: state.e.pixels ** 2 }, rng.normal);
  }

  /** One guess for each spin, at that corner of a square where its pin points outward. */
  function newGuess() {
    state.guess = state.spins.map((_, k) => [k % 2 ? -4 : 4, k < 2 ? 4 : -4, -2.5]);
  }

  function reset() {
    Object.assign(state, structuredClone(given.start));
    state.e = { ...given.experiment };
    state.noisy = true;
    state.hidden = false;
    state.walking = false;
    newNoise();
    newGuess();
  }

  function measureAgain() {
    state.noisy = true;
    newNoise();
  }

  /** Scan the sample as it now is. What was found in the last map no longer holds. */
  function scan() {
    state.clean = Physics.signalMap(state.spins, state.e);
    state.shownNoise = state.noisy ? Physics.noise(state.e) : 0;
    state.data = Physics.plus(state.clean, state.shownNoise, state.unitNoise);
    state.ending = null;
    state.jump = null;
  }

  /** Set one coordinate of one of the "spins", or of the "guess". */
  function move(list, index, axis, nm) {
    const [low, high] = limits[axis];
    state[list][index][axis] = Math.min(Math.max(nm, low), high);
  }

  function setCount(count) {
    while (state.spins.length < count) state.spins.push(randomSpin());
    state.spins.length = count;
    newGuess();
  }

  function forgetWalk() {
    state.walk = [];
    state.steps = 0;
  }

  /** Take as many steps as fit in a frame. */
  function advance() {
    const { e, data, guess, walk, step_nm: stepNm } = state;
    let here = walk.at(-1) ?? { guess, chi2: Methods.chi2(data, guess, e) };

    const untilMs = performance.now() + MS_A_FRAME;
    for (let k = 0; k < STEPS_A_FRAME; k++) {
      here = Methods.metropolisStep(here, data, stepNm, limits, e, rng);
      walk.push({ ...here, stepNm });
      state.steps++;
      if (performance.now() > untilMs) break;
    }

    state.walk = walk.slice(-RECENT_STEPS);
    state.guess = structuredClone(here.guess);
  }

  /** The χ² that the true spins would give, and its standard deviation. */
  function floor() {
    const noisyPixels = state.noisy ? state.data.length : 0;
    return { chi2: noisyPixels, sd: Math.sqrt(2 * noisyPixels) };
  }

  /** Move the guess to the best peaks of all the planes, and focus on the first. */
  function jumpToPeaks() {
    const { e, data, lambda } = state;
    const chi2Before = Methods.chi2(data, state.guess, e);

    state.guess = Methods.peaks(data, state.spins.length, evenly(depths, given.planes), lambda, e);
    state.plane_nm = state.guess[0][2];

    const chi2After = Methods.chi2(data, state.guess, e);
    state.jump = { guess: structuredClone(state.guess), chi2Before, chi2After };
  }

  /** Begin a game. Its number seeds its spins and its noise, whatever was done before. */
  function hide() {
    state.game = nextGame++;
    rng = Physics.random(state.game);
    state.spins = state.spins.map(randomSpin);
    state.hidden = true;
    state.walking = false;
    newNoise();
    newGuess();
  }

  /** End the game, under the button of one panel. A settled walk is scored, or else the pins. */
  function reveal(panel) {
    const verdict = state.walk.length ? Score.judge(state.walk, floor()) : null;
    const isOfWalk = verdict?.stage === "settled";
    const guesses = isOfWalk ? verdict.settled.map((step) => step.guess) : [state.guess];
    const { matches, pairs } = Score.compare(guesses, state.spins);

    state.ending = { panel, isOfWalk, matches, pairs };
    state.spins = matches.map(({ trueNm }) => [...trueNm]); // each takes its guess's number
    state.hidden = false;
    state.walking = false;
  }

  return {
    MOST_SPINS,
    RECENT_STEPS,
    given,
    across,
    depths,
    state,
    evenly,
    reset,
    measureAgain,
    scan,
    move,
    setCount,
    forgetWalk,
    advance,
    floor,
    jumpToPeaks,
    hide,
    reveal,
  };
})();
