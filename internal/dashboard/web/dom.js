// @ts-check
// Building elements and formatting values. A string only ever becomes a text
// node, which is what keeps stored text from being markup.

/** @typedef {Node | string} Child */

/**
 * @template {Element} E
 * @param {E} element
 * @param {Record<string, string | number>} attributes
 * @param {Child[]} children
 */
function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
  element.append(...children);
  return element;
}

/** @type {(tag: string, attributes?: Record<string, string | number>, ...children: Child[]) => HTMLElement} */
const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);

/** @type {(tag: string, attributes: Record<string, string | number>) => SVGElement} */
const svg = (tag, attributes) => fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, []);

/**
 * Returns the element of index.html that a selector names.
 * @template {Element} E
 * @param {string} selector
 * @param {new () => E} type
 * @param {ParentNode} within
 * @returns {E}
 */
function find(selector, type, within = document) {
  const element = within.querySelector(selector);
  if (!(element instanceof type)) throw new Error(`no ${type.name} matches ${selector}`);
  return element;
}

/** @type {(id: string) => HTMLElement} */
const byID = (id) => find(`#${id}`, HTMLElement);

/** @type {(form: HTMLFormElement, name: string) => string} */
const valueOf = (form, name) => String(new FormData(form).get(name) ?? "").trim();

/** @type {(headings: string[], rows: Child[][]) => HTMLElement} */
const table = (headings, rows) =>
  html("table", {},
    html("thead", {}, html("tr", {}, ...headings.map((text) => html("th", { scope: "col" }, text)))),
    html("tbody", {}, ...rows.map((cells) =>
      html("tr", {}, ...cells.map((cell, i) => html("td", { "data-label": headings[i] }, cell))))));

/** @type {(n: number) => string} */
const count = (n) => n.toLocaleString("en", n >= 100_000 ? { notation: "compact", maximumFractionDigits: 1 } : {});

/** @type {(n: number, noun: string) => string} */
const plural = (n, noun) => `${count(n)} ${noun}${n === 1 ? "" : "s"}`;

/** @type {(share: number) => string} */
const percent = (share) => share.toLocaleString("en", { style: "percent", maximumFractionDigits: 1 });

/**
 * Writes an amount in the largest of units that it fills.
 * @param {number} amount
 * @param {[number, string][]} units by rising size
 */
function scaled(amount, units) {
  const [size, unit] = units.findLast(([size]) => amount >= size) ?? units[0];
  return `${(amount / size).toLocaleString("en", { maximumFractionDigits: amount < 10 * size ? 1 : 0 })} ${unit}`;
}

/** @type {(seconds: number) => string} */
const duration = (seconds) => seconds ? scaled(seconds, [[0.001, "ms"], [1, "s"], [60, "min"], [3600, "h"], [86400, "d"]]) : "0 s";

/** @type {(n: number) => string} */
const bytes = (n) => scaled(n, [[1, "B"], [2 ** 10, "KiB"], [2 ** 20, "MiB"], [2 ** 30, "GiB"]]);

/** @type {(error: unknown) => string} */
const messageOf = (error) => (error instanceof Error ? error.message : String(error));

/** @type {(text: string) => HTMLElement} a table cell that needs its heading to make sense */
const number = (text) => html("span", { class: "number" }, text);
