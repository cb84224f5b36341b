import type { NextConfig } from "next";
import { withRegen } from "regen-adapters/next";

const config: NextConfig = {
  output: "standalone",
  typescript: { ignoreBuildErrors: true },
  headers: async () => [{ source: "/other", headers: [{ key: "Cache-Tag", value: "from-config" }, { key: "X-Own", value: "kept" }] }],
  rewrites: async () => [{ source: "/alias", destination: "/news/a" }],
};

export default withRegen(config);
