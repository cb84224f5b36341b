import { withRegen } from "regen-adapters/next";

export default withRegen(async () => ({
  cacheComponents: true,
  partialPrefetching: true,
  basePath: "/shop",
  deploymentId: "constant",
  typescript: { ignoreBuildErrors: true },
}));
