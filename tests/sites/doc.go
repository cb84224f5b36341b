// Package sites puts the sites in examples/ behind a real "regen dev", and visits
// them with Chromium. Run it with "make sites", which installs what they need.
//
// # What is checked
//
// "regen doctor" passes each recipe of docs/frameworks.md. Beyond that:
//
//   - Next.js with the adapter: the App Router with fetch tags, the same with 'use cache', Cache
//     Components and a basePath, and the Pages Router with locales, each as two instances behind a
//     round-robin and two regens. Each kind of revalidation and purge, by full load, link and
//     prefetch. A restart. For the App Router, a purge during a render and an unreachable API.
//   - A members' page behind proxy.ts or middleware.ts: a stranger never gets its HTML, payloads or data.
//   - Two builds of Next.js: a rollout and a rollback under a crawl, with a tab left open.
//   - Next.js's standalone output: its first request, a revalidation, the image optimiser, and missing variables.
//   - Next.js without the adapter: navigation, server actions, draft mode, a login and purges, with
//     no settings, with render_headers, and under a rule.
//   - Astro: a crawl gets the same replies with regen and without. A page is regenerated, and a form
//     works. Invalidation by path and by awkward tags, and with a wrong token. A rebuild is noticed
//     when it serves, and not before.
//   - Nuxt and SvelteKit: pages and their data are hits. A purge shows by link and by full load. A
//     rebuild is noticed, and a page that was visited before it keeps its scripts. SvelteKit's form.
//   - Django: hits, a comment and a login. No CSRF token is shared. Doctor names the fix for a wrong host.
//   - WordPress, on MariaDB: hits on pages, search and the feed. A login. An approved comment without
//     cookies, and a held one with and without: its author sees it, and strangers never see a held one.
//   - PHP: the crawl, regeneration and a form. No session is shared under the rule, and nothing is
//     stored without it.
package sites
