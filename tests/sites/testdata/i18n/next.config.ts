import type { NextConfig } from "next";

const config: NextConfig = { i18n: { locales: ["en", "de"], defaultLocale: "en" } };

export default config;
