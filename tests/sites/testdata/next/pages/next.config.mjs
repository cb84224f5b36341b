import { withRegen } from "regen-adapters/next";

export default withRegen(() => ({
  i18n: { locales: ["en", "de"], defaultLocale: "en", localeDetection: false },
  typescript: { ignoreBuildErrors: true },
}));
