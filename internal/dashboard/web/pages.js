// @ts-check
// The list of pages, and one page in detail.

/**
 * @typedef {object} PageInfo
 * @property {string} url
 * @property {string} state
 * @property {number} age_seconds
 * @property {number} lifetime_seconds
 * @property {string} [host]
 * @property {string} [variant]
 * @property {string} [reason]
 * @property {number} [status]
 * @property {string} [release]
 * @property {string} [generation]
 * @property {string} [generated_at]
 * @property {number} [render_seconds]
 * @property {string[]} [tags]
 * @property {string[]} [vary]
 * @property {string} [etag]
 * @property {string} [s3_key]
 * @property {number} [size]
 * @property {string} [last_error]
 * @property {number} [failures]
 * @property {string} [retry_at]
 *
 * @typedef {{key: string, status: string, attempts: number, started_at?: string, finished_at?: string,
 *   outcome?: string, error?: string}} PageRequest
 * @typedef {PageInfo & {explanation?: string, current_release?: string, rule?: string, lease_expires_at?: string,
 *   variants?: PageInfo[], requests?: PageRequest[]}} PageDetail
 */

const pageSize = 50;

/** @type {Record<string, string>} */
const tones = { fresh: "good", COMPLETED: "good", stale: "warn", fallback: "warn", STARTED: "warn", FAILED: "bad", failing: "bad" };

/** @type {(state: string) => HTMLElement} */
const badge = (state) => html("span", { class: `badge ${tones[state] ?? ""}` }, state.toLowerCase());

/** @type {(page: PageInfo) => HTMLElement} */
const badges = ({ state, reason = "", status = 200, last_error }) =>
  html("span", { class: "tags states", title: reason }, badge(state), status === 200 ? "" : badge(String(status)), last_error ? badge("failing") : "");

/** @type {(names?: string[], limit?: number) => Child} */
const tags = (names = [], limit = Infinity) =>
  names.length ? html("span", { class: "tags" },
    ...names.slice(0, limit).map((name) => html("bdi", { class: "tag" }, name)),
    names.length > limit ? html("span", { class: "muted" }, `+${names.length - limit}`) : "") : "";

/** @type {(text?: string) => Child} */
const code = (text) => (text ? html("code", {}, text) : "");

/** @type {(iso?: string) => Child} */
const time = (iso) =>
  iso ? html("time", { datetime: iso }, new Date(iso).toLocaleString("en", { dateStyle: "medium", timeStyle: "medium", hourCycle: "h23" })) : "";

/** @type {(page: PageInfo) => Child} */
const age = (page) => number(duration(page.age_seconds));

/**
 * Of a page whose reply had no id, regen knows only whether it is of the current release.
 * @type {(page: PageInfo) => Child}
 */
const releaseOf = ({ release, reason }) =>
  release ? html("code", { class: "release", title: release }, release)
  : reason === "old-release" ? html("span", { class: "release muted" }, "An earlier one") : "";

/**
 * Decodes the letters of a URL, such as %C3%A9, but nothing that is invisible or ASCII.
 * @param {string} url
 */
function readable(url) {
  return url.replace(/(%[89A-F][0-9A-F])+/gi, (escaped) => {
    try {
      return decodeURIComponent(escaped).replace(/[\p{C}\p{Z}]/gu, encodeURIComponent);
    } catch {
      return escaped; // it is not UTF-8
    }
  });
}

const search = find("#search", HTMLFormElement);
search.addEventListener("submit", (event) => {
  event.preventDefault();
  const prefix = valueOf(search, "prefix"), host = valueOf(search, "host");
  if (event.submitter?.getAttribute("value") === "explain") go("page", { path: prefix || "/", host });
  else go("pages", { prefix, host });
});

/**
 * The API's cursors lead only forwards. This maps each that was followed to the one before it.
 * @type {Map<string, string>}
 */
const previousCursor = new Map();

/** @type {(id: string, action?: () => void) => void} */
const pagerButton = (id, action) => void Object.assign(byID(id), { onclick: action ?? null, ariaDisabled: String(!action) });

/** @type {View} */
async function pagesView({ prefix = "", host = "", cursor = "" }) {
  if (!search.contains(document.activeElement)) {
    find("[name=prefix]", HTMLInputElement, search).value = prefix;
    find("[name=host]", HTMLInputElement, search).value = host;
  }
  const loading = html("p", { class: "empty" }, "…");
  byID("page-list").replaceChildren(loading);
  byID("current-release").replaceChildren();
  /** @type {{pages: PageInfo[], cursor?: string, current_release?: string}} */
  const { pages, cursor: next, current_release: current } = await get("pages", { prefix, host, cursor, limit: String(pageSize) }).finally(() => loading.remove());

  return () => {
    const rows = pages.map((page) => [
      html("div", {},
        html("a", { class: "url", href: linkTo("page", { path: page.url, host: page.host ?? "" }) }, readable(page.url)),
        page.variant ? html("small", { class: "url muted" }, page.variant) : ""),
      badges(page), age(page), number(duration(page.lifetime_seconds)), ...(current ? [releaseOf(page)] : []), tags(page.tags, 4),
    ]);
    const none = next ? "None in this part of the list."
      : cursor ? "No more pages."
      : prefix ? `No stored page starts with ${prefix}`
      : "No pages are stored yet. Visit the site through regen, or warm it under Actions.";
    const headings = ["Page", "State", "Age", "Lifetime", ...(current ? ["Release"] : []), "Tags"];
    byID("page-list").replaceChildren(rows.length ? table(headings, rows) : html("p", { class: "empty" }, none));
    if (current) byID("current-release").replaceChildren("Current release ", code(current));

    if (next) previousCursor.set(next, cursor);
    byID("pager").hidden = !cursor && !next;
    byID("position").textContent = plural(pages.length, "page");
    pagerButton("previous", cursor ? () => go("pages", { prefix, host, cursor: previousCursor.get(cursor) ?? "" }) : undefined);
    pagerButton("next", next ? () => go("pages", { prefix, host, cursor: next }) : undefined);
  };
}

/** @param {PageDetail} page */
function summaryOf(page) {
  const stored = page.generation !== undefined && page.s3_key !== undefined;
  /** @type {[string, Child | undefined | false][]} */
  const facts = [
    ["Age", stored && `${duration(page.age_seconds)}, of a lifetime of ${duration(page.lifetime_seconds)}`],
    ["Rendered", time(page.generated_at)],
    ["Render time", page.render_seconds !== undefined && duration(page.render_seconds)],
    ["Lease", page.lease_expires_at ? html("span", {}, "A worker holds it until ", time(page.lease_expires_at)) : "Free"],
    ["Rule", code(page.rule) || "None: the origin decides"],
    ["Status", page.status?.toString()],
    ["Release", releaseOf(page)],
    ["Current release", code(page.current_release)],
    ["Host", page.host],
    ["Tags", tags(page.tags)],
    ["Varies by", tags(page.vary)],
    ["Size in S3", page.size !== undefined && bytes(page.size)],
    ["ETag", code(page.etag)],
    ["Generation", code(page.generation)],
    ["S3 key", code(page.s3_key)],
  ];
  const why = page.explanation ?? `Visitors get it from the store for another ${duration(page.lifetime_seconds - page.age_seconds)}.`;
  return html("div", { class: "card" },
    html("p", { class: "verdict" }, badge(page.state), why),
    page.last_error ? html("p", { class: "notice bad" },
      `The last ${(page.failures ?? 1) > 1 ? `${page.failures} renders` : "render"} failed: ${page.last_error}`,
      ...(page.retry_at ? ["\nIt is tried again at the first visit after ", time(page.retry_at), "."] : [])) : "",
    html("dl", { class: "facts" }, ...facts.flatMap(([name, value]) => (value ? html("div", {}, html("dt", {}, name), html("dd", {}, value)) : []))));
}

/** @type {(title: string, headings: string[], rows: Child[][]) => Child} */
const listing = (title, headings, rows) => (rows.length ? html("div", { class: "card flush" }, html("h2", {}, title), table(headings, rows)) : "");

/** The page in detail, as its host and path. */
let pageOnShow = "";

/** @type {View} */
async function pageView({ path = "/", host = "" }) {
  if (pageOnShow !== `${host} ${path}`) {
    pageOnShow = `${host} ${path}`;
    byID("page-url").textContent = readable(path);
    byID("page-detail").replaceChildren();
    find("#page-actions output", HTMLOutputElement).value = "";
  }
  /** @type {PageDetail} */
  const page = await get("pages", { path, host });
  return () => byID("page-detail").replaceChildren(
    summaryOf(page),
    listing("Variants", ["Request headers", "State", "Age", "Why"], (page.variants ?? []).map((variant) =>
      [code(variant.variant), badges(variant), age(variant), variant.last_error ?? variant.reason ?? ""])),
    listing("Recent requests", ["Key", "Status", "When", "Attempts", "Result"], (page.requests ?? []).map((request) =>
      [html("code", { class: "key", title: request.key }, request.key), badge(request.status), time(request.started_at ?? request.finished_at),
        number(count(request.attempts)), request.error ?? request.outcome ?? ""])));
}

onSubmit("page-actions", async (_, button, progress) => {
  const { path = "/", host = "" } = route().query;
  try {
    if (button === "purge") {
      await post("purge", { paths: [path.split("?")[0].replace(/\*$/, "%2A")], host });
      return "Purged, with all its queries and variants.";
    }
    progress("Rendering…");
    return await regenerate({ path, host, force: true });
  } finally {
    refresh();
  }
});
