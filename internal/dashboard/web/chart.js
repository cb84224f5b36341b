// @ts-check
// A chart of the statistics over time.

/**
 * @typedef {object} Series
 * @property {string} name
 * @property {string} color a class of style.css
 * @property {(counts: Counts) => number} value NaN where there is none
 */

/** Its legend gives the totals, or the point under the pointer or the arrow keys. */
class Chart {
  /** @type {StatsReport | undefined} */
  #report;
  /** The index of the point in the legend, or -1. */
  #selected = -1;
  #legend = html("div", { class: "legend" });
  #yAxis = html("div", { class: "y-axis", "aria-hidden": "true" });
  #xAxis = html("div", { class: "x-axis", "aria-hidden": "true" });
  #cursor = svg("rect", { class: "cursor", width: 1, height: 1 });
  #plot = svg("svg", { class: "plot", preserveAspectRatio: "none", tabindex: 0, role: "img" });

  /**
   * @param {string} title
   * @param {"counts" | "share"} kind counts are stacked bars, and a share is a line
   * @param {Series[]} series
   */
  constructor(title, kind, series) {
    this.kind = kind;
    this.series = series;
    this.format = kind === "share" ? percent : count;
    this.element = html("figure", { class: "card" },
      html("figcaption", {}, html("h2", {}, title), this.#legend),
      html("div", { class: "axes" }, this.#yAxis, this.#plot, this.#xAxis));

    const plot = this.#plot;
    plot.setAttribute("aria-label", `${title} over time. The arrow keys read each point.`);
    plot.addEventListener("pointermove", (event) => {
      const { left, width } = plot.getBoundingClientRect();
      this.#select(Math.floor(((event.clientX - left) / width) * this.#points.length));
    });
    plot.addEventListener("keydown", (event) => {
      const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
      if (step) this.#select(this.#selected < 0 ? Infinity : Math.max(this.#selected + step, 0));
    });
    plot.addEventListener("pointerleave", () => this.#select(-1));
    plot.addEventListener("focus", () => this.#legend.setAttribute("aria-live", "polite"));
    plot.addEventListener("blur", () => {
      this.#legend.removeAttribute("aria-live");
      this.#select(-1);
    });
  }

  get #points() {
    return this.#report?.series ?? [];
  }

  /** @param {StatsReport} report */
  draw(report) {
    this.#report = report;
    const points = this.#points, n = points.length;
    const highest = Math.max(...points.map((p) => this.series.reduce((sum, s) => sum + s.value(p), 0)));
    const top = this.kind === "share" ? 1 : roundUp(highest);

    // A point is one unit wide, and the plot one unit high.
    this.#plot.setAttribute("viewBox", `0 0 ${n} 1`);
    this.#plot.replaceChildren(
      svg("path", { class: "rule", d: `M0 0H${n}M0 .5H${n}M0 1H${n}` }),
      this.#cursor,
      ...(this.kind === "share" ? this.#line() : this.#bars(top)));

    const label = this.kind === "share" ? percent : (/** @type {number} */ y) => y.toLocaleString("en", { notation: "compact" });
    this.#yAxis.replaceChildren(...[top, top / 2, 0].map((y) => html("span", {}, label(y))));
    this.#xAxis.replaceChildren(...[this.#time(0), this.#time(n >> 1), "now"].map((text) => html("span", {}, text)));
    this.#select(this.#selected);
  }

  /** @param {number} top */
  #bars(top) {
    return this.#points.flatMap((point, x) => {
      let y = 1;
      return this.series.filter((s) => s.value(point) > 0).map((s) => {
        const height = s.value(point) / top;
        y -= height;
        return svg("rect", { class: `bar ${s.color}`, x: x + 0.14, width: 0.72, y, height });
      });
    });
  }

  /** The line is broken where there is no value. */
  #line() {
    const [{ value, color }] = this.series;
    const heights = this.#points.map((point) => 1 - value(point));
    let line = "", area = "";
    for (let start = 0, end = 0; start < heights.length; start = ++end) {
      while (end < heights.length && !Number.isNaN(heights[end])) end++;
      if (end === start) continue;
      const run = `M${start} ${heights[start]}${heights.slice(start, end).map((y, i) => `L${start + i + 0.5} ${y}`).join("")}H${end}`;
      line += run;
      area += `${run}V1H${start}Z`;
    }
    return [svg("path", { class: `area ${color}`, d: area }), svg("path", { class: `line ${color}`, d: line })];
  }

  /** @param {number} index */
  #select(index) {
    if (!this.#report) return;
    this.#selected = Math.min(index, this.#points.length - 1);
    const point = this.#points[this.#selected];
    fill(this.#cursor, { x: this.#selected, visibility: point ? "visible" : "hidden" }, []);
    const counts = point ?? this.#report.totals;
    this.#legend.replaceChildren(
      ...(point ? [html("time", {}, this.#time(this.#selected))] : []),
      ...this.series.map(({ name, color, value }) =>
        html("span", { class: color }, html("i"), `${name} `, html("b", {}, Number.isNaN(value(counts)) ? "–" : this.format(value(counts))))));
  }

  /** @param {number} index */
  #time(index) {
    const long = this.#report && this.#report.step_seconds > 300;
    return new Date(this.#points[index].time).toLocaleString("en", { weekday: long ? "short" : undefined, hour: "2-digit", minute: "2-digit", hourCycle: "h23" });
  }
}

/**
 * Returns a round number, at least n, whose half is whole.
 * @param {number} n
 */
function roundUp(n) {
  const unit = 10 ** Math.floor(Math.log10(Math.max(n, 1)));
  return [1, 1.2, 1.6, 2, 3, 4, 5, 6, 8].map((m) => m * unit).find((top) => top >= n && top % 2 === 0) ?? 10 * unit;
}
