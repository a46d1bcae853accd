// What the panels say under their pictures, and the tables that end a game.

globalThis.Words = (() => {
  const { add, text } = Plots;
  const { given, state } = State;

  // Why a walk has no error bar yet, at each stage that `Score.judge` knows.
  const ADVICE = {
    refused: "The walk has not moved, so it has no spread. Shorten the step.",
    approaching: "It has not settled yet, so it gives no error bar.",
    seldomMoving: "It has moved too seldom to give an error bar. Wait, or shorten the step.",
    creeping: "Such short steps explore too little to give an error bar. Lengthen them.",
    stuck: "It is stuck far above the true spins' χ². Move a pin, or use the next panel.",
  };

  const fixed = (value, decimals) => value.toFixed(decimals).replace("-", "−");
  const point = (spin) => `(${spin.map((nm) => fixed(nm, 2)).join(", ")})`;
  const points = (spins) => spins.map(point).join(" and ");

  /** The decimals that show two figures of a spread. */
  function decimalsFor(spreadNm) {
    const roundedNm = Number(spreadNm.toPrecision(2));
    return Math.max(0, 1 - Math.floor(Math.log10(roundedNm)));
  }

  /** A distance from a settled walk, with its error bar. */
  function plusMinus({ meanNm, spreadNm }) {
    const decimals = decimalsFor(spreadNm);
    return `${fixed(meanNm, decimals)}\u00a0±\u00a0${fixed(spreadNm, decimals)}`;
  }

  function scan(peak) {
    const sigma = Physics.noise(state.e);
    const wholeSignal = Math.sqrt(Physics.sumOfSquares(state.clean));
    return (
      `This scan takes ${text(Physics.scanHours(state.e))} hours. ` +
      `Its best pixel has an SNR of ${text(peak / sigma)}, ` +
      `and the whole signal one of ${text(wholeSignal / sigma)}.`
    );
  }

  function guess(chi2) {
    const floor = State.floor();
    const expected = floor.sd ? `${floor.chi2} ± ${Math.round(floor.sd)}` : floor.chi2;
    const where = state.hidden ? "They are hidden." : `They are at ${points(state.spins)} nm.`;
    return `χ² = ${chi2.toFixed(0)}. The true spins would give ${expected}. ${where}`;
  }

  function walk() {
    if (!state.walk.length) return "The walk has not begun.";

    const { stage, stepCount, acceptedShare, settled } = Score.judge(state.walk, State.floor());
    const accepted = `Of the last ${stepCount} steps, ${text(100 * acceptedShare)}% were accepted.`;
    if (stage !== "settled") return `${accepted} ${ADVICE[stage]}`;

    const guesses = settled.map((step) => step.guess);
    const { matches, pairs } = Score.compare(guesses, state.spins);
    const opening = `${accepted} Over ${settled.length} settled steps,`;
    if (!pairs.length) return `${opening} the guess strayed by ${text(matches[0].spreadNm)} nm.`;

    const [pair] = pairs;
    const found = `${opening} guesses 1 and 2 were ${plusMinus(pair)} nm apart.`;
    if (state.hidden) return found;
    return `${found} The true distance is ${fixed(pair.trueNm, decimalsFor(pair.spreadNm))} nm.`;
  }

  function focus(heightInSpreads) {
    return (
      `The highest point stands ${text(heightInSpreads)} times the plane's spread. ` +
      "In noise alone that would be about 4."
    );
  }

  function jump() {
    if (!state.jump) return "";
    const { guess, chi2Before, chi2After } = state.jump;
    return (
      `The guess moved to ${points(guess)} nm, ` +
      `and χ² went from ${chi2Before.toFixed(0)} to ${chi2After.toFixed(0)}.`
    );
  }

  function addTable(parent, className, header, rows) {
    const table = add(parent, "table", className);
    const headRow = table.createTHead().insertRow();
    for (const name of header) add(headRow, "th", "", name);

    const body = table.createTBody();
    for (const cells of rows) {
      const row = body.insertRow();
      for (const cell of cells) add(row, "td", "", cell);
    }
  }

  function addMisses(box, { isOfWalk, matches }) {
    const header = ["Spin", "True place (nm)", "Your miss (nm)"];
    if (isOfWalk) header.push("Walk's spread (nm)");

    const rows = matches.map(({ trueNm, missNm, spreadNm }, index) => {
      const cells = [index + 1, point(trueNm), text(missNm)];
      if (isOfWalk) cells.push(text(spreadNm));
      return cells;
    });
    addTable(box, "misses", header, rows);
  }

  function addDistances(box, { isOfWalk, pairs }) {
    const header = ["Pair", "True distance (nm)", isOfWalk ? "The walk's (nm)" : "Yours (nm)"];
    const rows = pairs.map((pair) => {
      const decimals = isOfWalk ? decimalsFor(pair.spreadNm) : 2;
      const found = isOfWalk ? plusMinus(pair) : fixed(pair.meanNm, decimals);
      return [`${pair.first + 1}–${pair.second + 1}`, fixed(pair.trueNm, decimals), found];
    });
    addTable(box, "distances", header, rows);
  }

  /** Fill an empty element with how near the reader came. */
  function addEnding(box, ending) {
    const { isOfWalk, matches, pairs } = ending;
    const found = matches.filter(({ missNm }) => missNm < given.found_within_nm).length;
    const spins = matches.length === 1 ? "spin" : "spins";
    const score = `You found ${found} of ${matches.length} ${spins}`;
    add(box, "p", "score", `${score}, to within ${given.found_within_nm} nm.`);

    const scored = isOfWalk
      ? "Your answer is the mean of the settled walk."
      : "Your answer is where the pins stood. A walk that has settled would add error bars.";
    add(box, "p", "", `A cross marks each true spin, with a line to your answer for it. ${scored}`);

    addMisses(box, ending);
    if (pairs.length) addDistances(box, ending);

    const link = add(add(box, "p", ""), "a", "", `Play game ${state.game} again, or pass it on`);
    link.href = `?seed=${state.game}&spins=${matches.length}`;
  }

  return { scan, guess, walk, focus, jump, addEnding };
})();
