// @ts-check
// Signing in, and choosing a view by the URL's fragment: #/pages?prefix=/blog.

/** @type {Map<string, View>} */
const views = new Map([["overview", overviewView], ["pages", pagesView], ["page", pageView], ["actions", actionsView]]);

/** Counts loads, so that only the latest is shown. */
let loads = 0;
/** @type {number | undefined} */
let nextRefresh;

function route() {
  const [, name = "", query = ""] = location.hash.match(/^#\/([^?]*)\??(.*)/) ?? [];
  return { name: views.has(name) ? name : "overview", query: Object.fromEntries(new URLSearchParams(query)) };
}

/** @type {(view: string, query: Record<string, string>) => string} */
function linkTo(view, query) {
  return `#/${view}${queryString(query)}`;
}

/** @type {(view: string, query: Record<string, string>) => void} */
function go(view, query) {
  const hash = linkTo(view, query);
  if (hash === location.hash) refresh();
  else location.hash = hash;
}

/** Loads the view on show again. The overview goes on doing so while it is visible. */
async function refresh() {
  const load = ++loads, { name, query } = route();
  clearTimeout(nextRefresh);
  if (!session.token) return;
  let error = "";
  try {
    const show = await views.get(name)?.(query);
    if (load === loads) show?.();
  } catch (thrown) {
    error = messageOf(thrown);
  }
  if (load !== loads) return;
  byID("error").textContent = error;
  if (name === "overview" && !document.hidden) nextRefresh = setTimeout(refresh, refreshInterval());
}

/** Takes the token out of a sign-in link, and out of the tab's history. */
function takeToken() {
  const token = new URLSearchParams(location.hash.slice(1)).get("token");
  if (token === null || location.hash.startsWith("#/")) return;
  history.replaceState(null, "", location.href.split("#")[0]);
  session.set(token);
}

/** @param {string} error */
function navigate(error = "") {
  takeToken();
  const name = session.token ? route().name : "sign-in";
  const entered = byID(name).hidden;
  for (const section of document.querySelectorAll("section")) section.hidden = section.id !== name;
  for (const link of byID("nav").querySelectorAll("a")) {
    link.ariaCurrent = link.dataset.views?.split(" ").includes(name) ? "page" : null;
  }
  byID("nav").hidden = byID("sign-out").hidden = !session.token;
  byID("error").textContent = error;
  if (entered && (loads > 0 || !session.token)) find(session.token ? "h1" : "input", HTMLElement, byID(name)).focus();
  refresh();
}

byID("sign-in-form").addEventListener("submit", (event) => {
  event.preventDefault();
  const input = find("#token", HTMLInputElement);
  session.set(input.value.trim());
  input.value = "";
  navigate();
});
byID("sign-out").addEventListener("click", () => {
  session.set("");
  location.reload(); // which leaves no data in the document
});
byID("window").addEventListener("change", refresh);
addEventListener("signedout", (event) => navigate(/** @type {CustomEvent<string>} */ (event).detail));
addEventListener("hashchange", () => navigate());
document.addEventListener("visibilitychange", () => {
  if (!document.hidden && route().name === "overview") refresh();
});

session.restore();
navigate();
