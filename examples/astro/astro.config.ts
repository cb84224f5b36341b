import node from "@astrojs/node";
import { defineConfig } from "astro/config";
import { regenCache } from "regen-adapters/astro";

export default defineConfig({
  output: "server",
  adapter: node({ mode: "standalone" }),
  cache: { provider: regenCache() },
  server: { host: "127.0.0.1" },
  // The hosts that visitors use. Astro refuses a form from any other.
  security: { allowedDomains: [{ hostname: "127.0.0.1" }, { hostname: "localhost" }] },
  build: { inlineStylesheets: "never" },
});
