// @ts-check
// The fleet's statistics.

/**
 * @typedef {Record<"hits" | "stale" | "misses" | "bypasses" | "renders" | "render_failures" |
 *   "store_errors" | "purges" | "render_seconds" | "saved_seconds", number>} Counts
 *
 * @typedef {object} StatsReport
 * @property {Counts} totals
 * @property {(Counts & {time: string})[]} series
 * @property {number} step_seconds
 * @property {{waiting: number, in_flight: number, dead_letters: number, error?: string}} [queue]
 *
 * @typedef {Record<"entries" | "running" | "failed" | "bytes" | "hits_7d" | "runs_7d" | "hit_rate_7d" |
 *   "seconds_saved" | "cost_saved", number> & {top: IdempotencyRecord[]}} IdempotencyStats
 * @typedef {{id: string, key?: string, name?: string, hits: number, size: number}} IdempotencyRecord
 */

/** @type {(counts: Counts) => number} NaN if there were no visits */
const hitRate = (c) => (c.hits + c.stale) / (c.hits + c.stale + c.misses);

const charts = [
  new Chart("Visits", "counts", [
    { name: "Hit", color: "hit", value: (c) => c.hits },
    { name: "Stale", color: "stale", value: (c) => c.stale },
    { name: "Miss", color: "miss", value: (c) => c.misses },
    { name: "Bypass", color: "bypass", value: (c) => c.bypasses },
  ]),
  new Chart("Hit rate", "share", [{ name: "From the store", color: "hit", value: hitRate }]),
  new Chart("Renders", "counts", [
    { name: "Answered", color: "miss", value: (c) => c.renders },
    { name: "Failed", color: "failure", value: (c) => c.render_failures },
  ]),
];

const period = () => find("#window :checked", HTMLInputElement).value;

/** A longer period reads more items, and changes more slowly. */
const refreshInterval = () => (period() === "1h" ? 5_000 : 60_000);

/** @type {(name: string, value: string, note: string, alarming?: boolean) => HTMLElement} */
const figure = (name, value, note, alarming = false) =>
  html("div", {}, html("dt", {}, name), html("dd", { class: "value" }, value), html("dd", { class: alarming ? "note bad" : "note" }, note));

/** @param {StatsReport} report */
function figuresOf({ totals: t, queue }) {
  const visits = t.hits + t.stale + t.misses;
  const figures = [
    figure("Hit rate", visits ? percent(hitRate(t)) : "–", `of ${plural(visits, "visit")}`),
    figure("Origin time saved", duration(t.saved_seconds), `${duration(t.render_seconds)} spent rendering`),
    figure("Renders", count(t.renders), t.render_failures ? `and ${count(t.render_failures)} failed` : "none failed", t.render_failures > 0),
  ];
  if (queue?.error) {
    figures.push(figure("Queue", "–", queue.error, true));
  } else if (queue) {
    figures.push(
      figure("Queue", count(queue.waiting), `waiting, ${count(queue.in_flight)} in flight`),
      figure("Dead letters", count(queue.dead_letters), queue.dead_letters ? "see the worker's log" : "nothing given up on", queue.dead_letters > 0));
  }
  if (t.store_errors) figures.push(figure("Store errors", count(t.store_errors), "run regen doctor", true));
  return figures.map((element) => fill(element, { class: "card" }, []));
}

/** @param {IdempotencyStats} s */
function recordsOf(s) {
  if (!s.entries) return [html("p", { class: "muted" }, "No records yet. A route makes them once it has an idempotency rule.")];
  const figures = html("dl", { class: "figures" },
    figure("Records", count(s.entries), `${count(s.running)} running, ${count(s.failed)} failed, ${bytes(s.bytes)}`),
    figure("Replayed in 7 days", percent(s.hit_rate_7d), `${plural(s.hits_7d, "replay")}, ${plural(s.runs_7d, "run")}`),
    figure("Time saved", duration(s.seconds_saved), "by every replay"),
    figure("Cost saved", s.cost_saved.toLocaleString("en", { maximumFractionDigits: 2 }), "as the runs reported it"));
  const rows = s.top.map((r) => [html("code", {}, r.key || r.id.slice(0, 16)), r.name ?? "", number(count(r.hits)), number(bytes(r.size))]);
  return rows.length ? [figures, table(["Most replayed", "Step", "Replays", "Size"], rows)] : [figures];
}

/** Counting reads every record, so it is done once, and then when asked. */
async function countRecords() {
  try {
    byID("records").replaceChildren(...recordsOf(await get("idempotency/stats")));
  } catch (error) {
    byID("idempotency").hidden = error instanceof Refusal && error.status === 404; // there is no guard
    byID("records").replaceChildren(html("p", { class: "bad" }, messageOf(error)));
  }
}
byID("recount").addEventListener("click", countRecords);

/** @type {View} */
async function overviewView() {
  /** @type {StatsReport} */
  const report = await get("stats", { window: period() });
  return () => {
    const t = report.totals;
    byID("no-traffic").hidden = t.hits + t.stale + t.misses + t.bypasses > 0;
    byID("figures").replaceChildren(...figuresOf(report));
    for (const chart of charts) chart.draw(report);
    if (!byID("charts").hasChildNodes()) {
      byID("charts").append(...charts.map((chart) => chart.element));
      byID("idempotency").hidden = false;
      countRecords();
    }
  };
}
