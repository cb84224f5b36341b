export default defineNuxtConfig({
  compatibilityDate: "2026-12-01",
  telemetry: false,
  // A link to an isr page loads its _payload.json, which regen purges with the page.
  routeRules: { "/news": { isr: true } },
});
