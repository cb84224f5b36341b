// @ts-check
// Purging, regenerating and warming.

/** The most paths that the API takes in one request. */
const maxPaths = 1000;

/**
 * Runs an action when a form is submitted, one at a time, and puts what it
 * returns or throws in the form's output.
 * @param {string} id
 * @param {(form: HTMLFormElement, button: string, progress: (text: string) => void) => Promise<string>} action
 */
function onSubmit(id, action) {
  const form = find(`#${id}`, HTMLFormElement), output = find("output", HTMLOutputElement, form);
  /** @type {(text: string, className?: string) => void} */
  const say = (text, className = "") => void Object.assign(output, { value: text, className });

  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    // A disabled button would lose the keyboard's focus.
    if (form.ariaBusy === "true") return;
    form.ariaBusy = "true";
    say("");
    try {
      say(await action(form, event.submitter?.getAttribute("value") ?? "", say));
    } catch (error) {
      say(messageOf(error), "bad");
    }
    form.ariaBusy = "false";
  });
}

/** @type {(text: string) => string[]} */
const lines = (text) => text.split("\n").map((line) => line.trim()).filter(Boolean);

const actionHost = find("#action-host", HTMLInputElement);

/** @type {(request: {path: string, host: string, force: boolean}) => Promise<string>} */
async function regenerate(request) {
  /** @type {{outcome: string, status?: number, explanation?: string}} */
  const { outcome, status = 200, explanation } = await post("regenerate", request);
  const text = {
    regenerated: "Regenerated.",
    fresh: "It is fresh already, so nothing was rendered.",
    in_progress: "Another worker is rendering it. The request is queued.",
    uncacheable: `It was not stored. ${explanation}`,
  }[outcome] ?? outcome;
  return status >= 400 ? `${text} The origin answered ${status}.` : text;
}

/** @type {(host: string, soft: boolean) => Promise<boolean>} */
function confirmPurgeAll(host, soft) {
  const dialog = find("#confirm", HTMLDialogElement);
  byID("confirm-text").textContent = `Every page of ${host || "the site"} will be rendered again when it is next visited. ` +
    (soft ? "Visitors get the stale page meanwhile." : "Visitors will wait for the origin, which may be a heavy load on it.");
  dialog.returnValue = ""; // Escape leaves it as it was
  dialog.showModal();
  return new Promise((resolve) => dialog.addEventListener("close", () => resolve(dialog.returnValue === "yes"), { once: true }));
}

/** Matches "/", "/**" and a bare site address, each of which is a prefix of every page. */
const rootPrefix = /^(https?:\/\/[^/]+)?[/*]*([?#].*)?$/i;

function matchTargetsToKind() {
  const kind = valueOf(find("#purge", HTMLFormElement), "kind");
  Object.assign(byID("targets"), {
    disabled: kind === "all",
    placeholder: { paths: "/blog/hello", prefixes: "/blog", tags: "post-42" }[kind] ?? "",
  });
}
byID("purge").addEventListener("change", matchTargetsToKind);
matchTargetsToKind();

onSubmit("purge", async (form) => {
  const kind = valueOf(form, "kind"), soft = valueOf(form, "soft") !== "", host = actionHost.value.trim();
  const names = lines(valueOf(form, "targets"));
  const everything = kind === "all" || (kind === "prefixes" && names.some((prefix) => rootPrefix.test(prefix)));
  if (everything && !(await confirmPurgeAll(host, soft))) return "Nothing was purged.";
  const { targets } = await post("purge", { [kind]: kind === "all" || names, soft, host });
  return everything ? "Purged everything." : `Purged ${plural(targets, "target")}.`;
});

onSubmit("regenerate", (form, _, progress) => {
  progress("Rendering…");
  return regenerate({ path: valueOf(form, "path"), host: actionHost.value.trim(), force: valueOf(form, "force") !== "" });
});

onSubmit("warm", async (form, _, progress) => {
  const host = actionHost.value.trim(), sitemap = valueOf(form, "sitemap");
  let paths = lines(valueOf(form, "paths")).filter((line) => !line.startsWith("#"));
  if (sitemap) {
    progress("Reading the sitemap…");
    /** @type {{pages: {host?: string, path: string}[]}} */
    const { pages } = await get("sitemap", { path: sitemap, host });
    // A full URL picks its tenant, where there are several.
    paths = paths.concat(pages.map((page) => (page.host && !host ? `https://${page.host}${page.path}` : page.path)));
  }
  if (!paths.length) throw new Error("Give some paths, or a sitemap.");

  let queued = 0;
  /** @type {string[]} */
  const problems = [];
  for (let i = 0; i < paths.length; i += maxPaths) {
    progress(`Queueing: ${count(i)} of ${count(paths.length)}…`);
    try {
      /** @type {{queued: object[], refused: {path: string, detail: string}[]}} */
      const batch = await post("warm", { paths: paths.slice(i, i + maxPaths), host });
      queued += batch.queued.length;
      problems.push(...batch.refused.map(({ path, detail }) => `${path}: ${detail}`));
    } catch (error) {
      problems.push(`Stopped: ${messageOf(error)}`);
      break;
    }
  }
  const summary = [`Queued ${plural(queued, "page")}.`, ...problems].join("\n");
  if (problems.length) throw new Error(summary);
  return summary;
});

/** @type {View} */
const actionsView = async () => () => {};
