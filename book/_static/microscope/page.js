// The controls of book/microscope.md: what each does to the state, and what is then drawn again.

globalThis.microscope = (() => {
  const { slider } = Plots;
  const { byId } = Panels;
  const { MOST_SPINS, depths, state } = State;

  const stale = new Set();
  let focusInView = true; // its transforms are half of a frame's work

  /**
   * Change the state, and draw what depends on it at the next frame. The part that changed is the
   * "scan", the "guess", the "walk", the "focus", or only what is "shown" of the sample.
   */
  function change(part, action = () => {}) {
    action();
    if (!stale.size) requestAnimationFrame(redraw);
    stale.add(part);
  }

  function redraw() {
    const parts = new Set(stale);
    const changed = (...names) => names.some((name) => parts.has(name));
    stale.clear();

    if (changed("scan")) State.scan();
    if (changed("scan", "guess")) State.forgetWalk();
    if (state.walking) State.advance();

    if (changed("scan", "shown")) Panels.drawScan(move);
    if (changed("scan", "shown", "guess", "walk")) Panels.drawGuess(move);
    if (changed("scan", "focus") && focusInView) Panels.drawFocus();
    Panels.drawEnding();
    for (const update of controls) update();

    if (state.walking) change("walk");
  }

  function move(list, index, axis, nm) {
    change(list === "spins" ? "scan" : "guess", () => State.move(list, index, axis, nm));
  }

  function toggle(key) {
    state[key] = !state[key];
  }

  /** A slider for one entry of the state or of its experiment, in units `scale` times smaller. */
  function setting(part, key, options, scale = 1) {
    const holder = () => (key in state.e ? state.e : state);
    const set = (value) => change(part, () => Object.assign(holder(), { [key]: value / scale }));
    return slider(byId(`${part}-sliders`), { ...options, get: () => scale * holder()[key], set });
  }

  function countSlider() {
    return slider(byId("scan-sliders"), {
      name: "Spins",
      range: [1, MOST_SPINS],
      step: 1,
      get: () => state.spins.length,
      set: (count) => change("scan", () => State.setCount(count)),
    });
  }

  function depthSliders(part, list, name) {
    return Array.from({ length: MOST_SPINS }, (_, index) =>
      slider(byId(`${part}-sliders`), {
        name: `Depth of ${name} ${index + 1}`,
        unit: "nm",
        range: depths,
        step: 0.01,
        shown: () => index < state[list].length,
        secret: () => list === "spins" && state.hidden,
        get: () => state[list][index][2],
        set: (nm) => move(list, index, 2, nm),
      }),
    );
  }

  /** A button whose `words` depend on the state. Returns a function that brings them up to date. */
  function button(id, onPress, words) {
    byId(id).onclick = onPress;
    return () => {
      if (byId(id).textContent !== words()) byId(id).textContent = words();
    };
  }

  /** A game begins and ends in either of two panels, so that its score is where the reader is. */
  function gameButton(panel) {
    function hideOrReveal() {
      if (state.hidden) change("shown", () => State.reveal(panel));
      else change("scan", State.hide);
    }
    const words = () => (state.hidden ? "Reveal the spins" : "Hide new spins");
    return button(`${panel}-game`, hideOrReveal, words);
  }

  const controls = [
    countSlider(), // It comes before the sliders that it adds, or they would push it away.
    setting("scan", "b1_mT", { name: "B1", unit: "µT", range: [1, 100] }, 1e3),
    setting("scan", "burst_us", { name: "Burst", unit: "µs", range: [0.1, 10] }),
    setting("scan", "averaging_s", { name: "Time a pixel", unit: "s", range: [0.01, 100] }),
    ...depthSliders("scan", "spins", "spin"),
    button(
      "noise",
      () => change("scan", () => toggle("noisy")),
      () => (state.noisy ? "Remove the noise" : "Add the noise"),
    ),

    ...depthSliders("guess", "guess", "guess"),
    gameButton("guess"),

    setting("walk", "step_nm", { name: "Step", unit: "nm", range: [1e-4, 1] }),
    button(
      "walk",
      () => change("walk", () => toggle("walking")),
      () => (state.walking ? "Pause" : "Walk"),
    ),
    gameButton("walk"),

    setting("focus", "plane_nm", { name: "Plane z", unit: "nm", range: depths, step: 0.01 }),
    setting("focus", "lambda", { name: "λ", unit: "aN² nm²", range: [1e-4, 100] }),
  ];

  byId("again").onclick = () => change("scan", State.measureAgain);
  byId("reset").onclick = () => change("scan", State.reset);
  byId("peaks").onclick = () => {
    change("guess", State.jumpToPeaks);
    change("focus");
  };

  new IntersectionObserver((entries) => {
    focusInView = entries.at(-1).isIntersecting;
    change("focus");
  }).observe(byId("density").closest(".microscope"));

  /** The link that ends a game says how many `spins` to hide, and opens with them hidden. */
  function beginLinkedGame() {
    const count = Number(new URLSearchParams(location.search).get("spins"));
    if (!Number.isInteger(count) || count < 1 || count > MOST_SPINS) return;
    State.setCount(count);
    State.hide();
  }

  State.reset();
  beginLinkedGame();
  stale.add("scan");
  redraw();
  document.documentElement.classList.add("microscope-runs");
  return { state, change, redraw };
})();
