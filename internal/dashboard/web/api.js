// @ts-check
// Calls to the control API, and the token that they need.

/** An answer from the API other than success. */
class Refusal extends Error {
  /**
   * @param {number} status
   * @param {string} detail
   */
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

/** The token lasts as long as the tab, or the document if the browser denies it storage. */
const session = {
  token: "",

  restore() {
    try {
      this.token = sessionStorage.getItem("regen-token") ?? "";
    } catch {}
  },

  /** @param {string} token "" signs out */
  set(token) {
    this.token = token;
    try {
      sessionStorage.setItem("regen-token", token);
    } catch {}
  },
};

/** @type {(values: Record<string, string>) => string} */
function queryString(values) {
  const given = Object.entries(values).filter(([, value]) => value !== "");
  return given.length ? `?${new URLSearchParams(given)}` : "";
}

/**
 * Calls a route under v1/. A token that is refused is forgotten, and the window
 * is sent a "signedout" event.
 * @param {string} route
 * @param {RequestInit} init
 * @returns {Promise<any>} the body that openapi.yaml describes
 */
async function call(route, init) {
  const { token } = session;
  // A header holds bytes, so a token beyond ASCII goes as its UTF-8.
  const headers = { Authorization: String.fromCharCode(...new TextEncoder().encode(`Bearer ${token}`)), "Content-Type": "application/json" };
  const url = `${location.origin}${location.pathname.replace(/\/?$/, "/")}v1/${route}`;
  const response = await fetch(url, { ...init, headers }).catch((error) => {
    throw new Error(`regen did not answer (${messageOf(error)}). Check that it is running.`);
  });
  if (response.ok) return response.json();

  const problem = await response.json().catch(() => ({}));
  const refusal = new Refusal(response.status, problem.detail ?? `The answer was ${response.status} ${response.statusText}`);
  if ([401, 403].includes(response.status) && token === session.token) {
    session.set("");
    dispatchEvent(new CustomEvent("signedout", { detail: refusal.message }));
  }
  throw refusal;
}

/** @type {(route: string, query?: Record<string, string>) => Promise<any>} */
const get = (route, query = {}) => call(route + queryString(query), { signal: AbortSignal.timeout(90_000) });

/** @type {(route: string, body: object) => Promise<any>} */
const post = (route, body) => call(route, { method: "POST", body: JSON.stringify(body) });

/**
 * A view loads what it shows and returns a function that shows it, so that an
 * answer which comes after the user has moved on can be dropped.
 * @typedef {(query: Record<string, string>) => Promise<() => void>} View
 */
