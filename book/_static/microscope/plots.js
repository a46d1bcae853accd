// Axes, images, curves and pins that can be dragged. Nothing here knows any physics.
// All but the images is HTML and SVG, so it takes the theme's colours and stays sharp.

globalThis.Plots = (() => {
  const SVG = "http://www.w3.org/2000/svg";
  const KEYS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };
  const KEY_STEP_NM = 0.05;

  /** A number to so many significant figures, with a true minus sign. */
  const text = (value, figures = 2) => String(Number(value.toPrecision(figures))).replace("-", "−");

  function add(parent, tag, className, words = "") {
    const child = Object.assign(document.createElement(tag), { className, textContent: words });
    return parent.appendChild(child);
  }

  /** Fills an element whose data attributes give its title, its axes' names and a description. */
  class Plot {
    constructor(box, xRange, yRange) {
      const { title, x, y, alt } = box.dataset;
      this.box = box;
      add(box, "div", "title", title);
      add(box, "div", "y-name", y);
      this.yTicks = add(box, "div", "y-ticks");
      this.field = add(box, "div", "field");
      this.xTicks = add(box, "div", "x-ticks");
      add(box, "div", "x-name", x);
      this.picture = add(this.field, "div", "picture");
      this.picture.setAttribute("role", "img");
      this.picture.setAttribute("aria-label", alt);
      this.pins = [];
      this.setRanges(xRange, yRange);
    }

    /** The values at the left and right, and at the bottom and top. Ticks mark ends and middle. */
    setRanges(xRange, yRange) {
      this.ranges = [xRange, yRange];
      [this.xTicks, this.yTicks].forEach((ticks, axis) => {
        const [from, to] = this.ranges[axis];
        const decimals = Math.max(0, 1 - Math.floor(Math.log10(Math.abs(to - from))));
        ticks.replaceChildren();
        for (const value of [from, (from + to) / 2, to]) {
          add(ticks, "span", "", text(Number(value.toFixed(decimals)), 8));
        }
      });
    }

    /** A point's place in percent, from the left and from the top. */
    percent([x, y]) {
      const [[left, right], [bottom, top]] = this.ranges;
      return [(100 * (x - left)) / (right - left), (100 * (top - y)) / (top - bottom)];
    }

    /** Show a square map [y][x], with `colours` ([r, g, b] each) running from low to high. */
    image(values, [low, high], colours) {
      const n = Math.sqrt(values.length);
      if (!this.canvas) {
        this.canvas = Object.assign(add(this.picture, "canvas", ""), { width: n, height: n });
        const bytes = Uint8Array.from(colours.flatMap((rgb) => [...rgb, 255]));
        this.palette = new Uint32Array(bytes.buffer); // one word a colour
        const bar = add(this.box, "div", "bar");
        bar.style.setProperty("--colours", colours.map((rgb) => `rgb(${rgb})`).join());
        this.bar = [0, 1, 2].map(() => add(bar, "span", ""));
      }
      const pixels = new ImageData(n, n);
      const [words, last] = [new Uint32Array(pixels.data.buffer), colours.length - 1];
      for (let row = 0; row < n; row++) {
        for (let column = 0; column < n; column++) {
          const level = Math.round((last * (values[row * n + column] - low)) / (high - low));
          words[(n - 1 - row) * n + column] = this.palette[Math.min(Math.max(level, 0), last)];
        }
      }
      this.canvas.getContext("2d").putImageData(pixels, 0, 0);
      [text(low), this.box.dataset.bar, text(high)].forEach((label, k) => {
        this.bar[k].textContent = label;
      });
    }

    /** Replace the curves. Each is a list of points, under the name of its style. */
    curves(named) {
      this.picture.replaceChildren(this.drawing(named));
    }

    drawing(named) {
      const svg = document.createElementNS(SVG, "svg");
      svg.setAttribute("viewBox", "0 0 100 100");
      svg.setAttribute("preserveAspectRatio", "none");
      for (const [name, points] of named) {
        const curve = svg.appendChild(document.createElementNS(SVG, "polyline"));
        curve.setAttribute("class", name);
        curve.setAttribute("points", points.map((point) => this.percent(point)).join(" "));
      }
      return svg;
    }

    /** Replace the crosses. Each mark is `at` one point, with a line `from` another. */
    mark(marks, kind) {
      this.marks ??= add(this.field, "div", "marks");
      const lines = marks.map(({ at, from }) => ["miss", [from, at]]);
      this.marks.replaceChildren(this.drawing(lines));

      marks.forEach(({ at }, index) => {
        const cross = add(this.marks, "span", "cross");
        const [left, top] = this.percent(at);
        Object.assign(cross.style, { left: `${left}%`, top: `${top}%` });
        cross.setAttribute("role", "img");
        cross.setAttribute("aria-label", `${kind} ${index + 1}`);
      });
    }

    /** Put a numbered pin at each point. `onMove(index, point)` is told where the reader takes one. */
    pin(points, kind, onMove) {
      this.points = points;
      while (this.pins.length > points.length) this.pins.pop().remove();
      while (this.pins.length < points.length) this.pins.push(this.newPin(kind, onMove));
      points.forEach((point, index) => {
        const [pin, [left, top]] = [this.pins[index], this.percent(point)];
        Object.assign(pin.style, { left: `${left}%`, top: `${top}%` });
        const place = point.map((nm) => nm.toFixed(2)).join(", ");
        pin.setAttribute("aria-label", `${kind} ${index + 1} at ${place} nm. Arrow keys move it.`);
      });
    }

    newPin(kind, onMove) {
      const index = this.pins.length;
      const pin = add(this.field, "button", `pin pin-${index} ${kind}`, index + 1);
      const [[left, right], [bottom, top]] = this.ranges;
      pin.onpointerdown = (down) => {
        const [[x, y], field] = [this.points[index], this.field.getBoundingClientRect()];
        pin.setPointerCapture(down.pointerId);
        pin.onpointermove = (move) => {
          const across = (move.clientX - down.clientX) / field.width;
          const up = (down.clientY - move.clientY) / field.height;
          onMove(index, [x + across * (right - left), y + up * (top - bottom)]);
        };
      };
      pin.onlostpointercapture = () => {
        pin.onpointermove = null;
      };
      pin.onkeydown = (event) => {
        if (!(event.key in KEYS)) return;
        event.preventDefault();
        event.stopPropagation(); // the theme turns the page at these keys
        const [[x, y], [across, up]] = [this.points[index], KEYS[event.key]];
        const step = event.shiftKey ? 20 * KEY_STEP_NM : KEY_STEP_NM;
        onMove(index, [x + step * across, y + step * up * Math.sign(top - bottom)]);
      };
      return pin;
    }
  }

  /**
   * Add a labelled slider, which reads its value by `get` and gives it to `set`. Without a `step`
   * its scale is logarithmic. Returns a function that brings it up to date, or hides it.
   * While its value is a `secret` it keeps its room, so that nothing below it moves.
   */
  function slider(parent, options) {
    const { name, unit = "", range, step, get, set } = options;
    const { shown = () => true, secret = () => false } = options;
    const label = add(parent, "label", "slider");
    add(label, "span", "", name);
    const [input, output] = [add(label, "input", ""), add(label, "output", "")];
    const place = step ? (value) => value : Math.log10;
    const [min, max] = range.map(place);
    Object.assign(input, { type: "range", min, max, step: step ?? 0.02, autocomplete: "off" });
    input.setAttribute("aria-label", name);
    output.setAttribute("aria-live", "off");
    input.oninput = () => set(step ? input.valueAsNumber : 10 ** input.valueAsNumber);
    return () => {
      label.hidden = !shown();
      if (label.hidden) return;

      input.disabled = secret();
      if (secret()) {
        input.value = min;
        output.textContent = "hidden";
      } else {
        const figures = step ? text(Number(get().toFixed(2)), 3) : text(get());
        input.value = place(get());
        output.textContent = `${figures} ${unit}`;
      }
      input.setAttribute("aria-valuetext", output.textContent);
    };
  }

  return { Plot, add, slider, text };
})();
