// Draws the state in the four panels of book/microscope.md.

globalThis.Panels = (() => {
  const { Plot } = Plots;
  const { given, across, state } = State;
  const { colours } = given;
  const byId = (id) => document.getElementById(`microscope-${id}`);

  const newMap = (id) => new Plot(byId(id), across, across);
  const newTrace = (id) => new Plot(byId(id), [0, 1], [0, 1]);
  const side = new Plot(byId("side"), across, [1, -7]);
  const scan = newMap("scan");
  const data = newMap("data");
  const residual = newMap("residual");
  const follow = newMap("follow");
  const chain = newTrace("chain");
  const misfit = newTrace("misfit");
  const psf = newMap("psf");
  const density = newMap("density");

  let ringPeak = 0; // of one spin in the slice, in aN/nm
  let shownEnding = null;

  function largest(values) {
    let most = 1e-9;
    for (let j = 0; j < values.length; j++) most = Math.max(most, Math.abs(values[j]));
    return most;
  }

  /** The end of a map's colour scale. It is never below a ring's, so a faint signal looks faint. */
  const fullScale = (map) => Math.max(largest(map), ringPeak);

  /** Write a sentence, unless it is there already: a screen reader would speak it again. */
  function say(id, words) {
    const paragraph = byId(`${id}-says`);
    if (paragraph.textContent !== words) paragraph.textContent = words;
  }

  /** Pin a list of spins on a plot whose axes are two of x, y and z. */
  function pin(plot, list, axes, onMove) {
    const shown = list === "spins" && state.hidden ? [] : state[list];
    const points = shown.map((spin) => axes.map((axis) => spin[axis]));
    plot.pin(points, list === "spins" ? "spin" : "guess", (index, point) => {
      for (const k of [0, 1]) onMove(list, index, axes[k], point[k]);
    });
  }

  /** Draw the first panel. `onMove(list, index, axis, nm)` is told where the reader takes a pin. */
  function drawScan(onMove) {
    const { e, spins, clean, shownNoise } = state;
    ringPeak = largest(Physics.signalMap([given.start.spins[0]], e));
    const margin = 1.5 * shownNoise;
    const range = [-fullScale(clean) - margin, margin];
    for (const plot of [scan, data]) plot.image(state.data, range, colours.map);

    const bowl = State.evenly(across, 61).map((x) => [x, Physics.sliceDepth(x, e)]);
    const shownSpins = state.hidden ? [] : spins;
    const levels = shownSpins.map(([, , z]) => ["level", across.map((x) => [x, z])]);
    side.curves([["slice", bowl], ...levels]);

    pin(side, "spins", [0, 2], onMove);
    pin(scan, "spins", [0, 1], onMove);
    say("scan", Words.scan(largest(clean)));
  }

  function drawTrace(plot, values, leastSpan) {
    const first = state.steps - state.walk.length;
    const low = Math.min(...values);
    const high = Math.max(...values);
    const margin = Math.max(0.1 * (high - low), leastSpan / 2);
    plot.setRanges([first, first + State.RECENT_STEPS], [low - margin, high + margin]);
    plot.curves([["trace", values.map((value, k) => [first + k, value])]]);
  }

  /** Draw the second and third panels, and the guess's pins on the fourth. */
  function drawGuess(onMove) {
    const { e, guess, walk } = state;
    const predicted = Physics.signalMap(guess, e);
    const left = Physics.plus(state.data, -1, predicted);
    const chi2 = Physics.sumOfSquares(left) / Physics.noise(e) ** 2;

    const reach = Math.max(fullScale(predicted), 3 * state.shownNoise);
    for (const plot of [residual, follow]) plot.image(left, [-reach, reach], colours.residual);
    for (const plot of [data, residual, follow, density]) pin(plot, "guess", [0, 1], onMove);

    const steps = walk.length ? walk : [{ guess, chi2 }];
    const firstXsNm = steps.map((step) => step.guess[0][0]);
    const misfits = steps.map((step) => step.chi2);
    drawTrace(chain, firstXsNm, 0.01);
    drawTrace(misfit, misfits, 10);

    say("guess", Words.guess(chi2));
    say("walk", Words.walk());
    say("peaks", Words.jump());
  }

  function drawFocus() {
    const plane = Methods.deconvolve(state.data, state.plane_nm, state.lambda, state.e);
    psf.image(plane.psf, [-fullScale(plane.psf), 0], colours.map);

    const top = largest(plane.density);
    const sd = Math.sqrt(Physics.sumOfSquares(plane.density) / plane.density.length) + 1e-30;
    const dimming = fullScale(state.data) / largest(state.data); // 1, unless the map is all but empty
    density.image(plane.density, [0, dimming * Math.min(top, 8 * sd)], colours.density);

    say("focus", Words.focus(top / sd));
  }

  /** Mark the true spins and give the score, or take both away, if the ending has changed. */
  function drawEnding() {
    const { ending } = state;
    if (ending === shownEnding) return;
    shownEnding = ending;

    const marks = (ending?.matches ?? []).map(({ trueNm, meanNm }) => ({
      at: trueNm,
      from: meanNm,
    }));
    for (const plot of [data, residual, follow]) plot.mark(marks, "true spin");

    for (const panel of ["guess", "walk"]) byId(`${panel}-ending`).replaceChildren();
    if (ending) Words.addEnding(byId(`${ending.panel}-ending`), ending);
  }

  return { byId, drawScan, drawGuess, drawFocus, drawEnding };
})();
