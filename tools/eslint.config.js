// For the examples, the tests' fixtures and this folder. Run from the repository's root.
import js from "@eslint/js";
import { defineConfig } from "eslint/config";
import svelte from "svelte-eslint-parser";
import ts from "typescript-eslint";
import vue from "vue-eslint-parser";

export default defineConfig(
  { ignores: ["**/{.astro,.builds,.next,.nuxt,.output,.svelte-kit,.venv,build,dist}/", "**/next-env.d.ts"] },
  { ignores: ["tests/sites/testdata/pages-router/text.tsx"] }, // older than these rules
  js.configs.recommended,
  ts.configs.recommended,
  { files: ["**/*.vue"], languageOptions: { parser: vue, parserOptions: { parser: ts.parser } } },
  { files: ["**/*.svelte"], languageOptions: { parser: svelte, parserOptions: { parser: ts.parser } } },
  {
    files: ["**/*.{ts,tsx,vue,svelte}"],
    rules: {
      "@typescript-eslint/explicit-function-return-type": ["error", { allowExpressions: true }],
      "no-undef": "off", // the type checker knows each framework's globals
    },
  },
);
