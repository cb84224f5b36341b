import { existsSync, readdirSync, readFileSync, statSync } from "node:fs";
import { join, sep } from "node:path";
import { regenPath } from "./path.cjs";
import { builtAt, releaseHeader } from "./release.cjs";

interface Config {
  basePath: string;
  assetPrefix: string;
  deploymentId?: string;
  supportsImmutableAssets?: boolean;
  cacheMaxMemorySize: number;
  i18n?: { defaultLocale: string } | null;
}

interface Prerendered {
  routes: Record<string, { initialRevalidateSeconds?: number | false; srcRoute?: string | null } | undefined>;
  dynamicRoutes: Record<string, { fallbackRevalidate?: number | false } | undefined>;
  preview: { previewModeId: string };
}

/** What "next build" left in its folder. */
export class Build {
  readonly release: string;
  readonly builtAt: number;
  readonly config: Config;
  readonly #dir: string;
  readonly #prerendered: Prerendered;

  constructor(dir: string) {
    const read = <T,>(name: string): T => JSON.parse(readFileSync(join(dir, name), "utf8")) as T;
    const routes = read<{ headers: { headers: { key: string; value: string }[] }[] }>("routes-manifest.json");
    const release = routes.headers.flatMap((route) => route.headers).findLast(({ key }) => key === releaseHeader)?.value ?? "";
    this.release = release;
    this.builtAt = builtAt(release);
    if (Number.isNaN(this.builtAt)) throw new Error(`${dir} was built without withRegen: run "next build" again`);
    this.config = read<{ config: Config }>("required-server-files.json").config;
    this.#dir = dir;
    this.#prerendered = read<Prerendered>("prerender-manifest.json");
  }

  /** The secret by which Next.js knows a request of res.revalidate. */
  get previewId(): string {
    return this.#prerendered.preview.previewModeId;
  }

  /** Returns the lifetime, in seconds, of a page that the build rendered. */
  lifetime(pathname: string): number | false | undefined {
    const { routes, dynamicRoutes } = this.#prerendered;
    return routes[pathname]?.initialRevalidateSeconds ?? dynamicRoutes[pathname]?.fallbackRevalidate;
  }

  /** Reports whether the build rendered a page from a route with parameters. */
  hasParams(pathname: string): boolean {
    return this.#prerendered.routes[pathname]?.srcRoute?.includes("[") ?? false;
  }

  /** Returns a pathname and, if it names the default locale, the same without it. */
  spellings(pathname: string): string[] {
    const locale = this.config.i18n && `/${this.config.i18n.defaultLocale}`;
    return locale && `${pathname}/`.startsWith(`${locale}/`) ? [pathname, pathname.slice(locale.length) || "/"] : [pathname];
  }

  /** Returns the paths that visitors know a pathname by. regen ignores a final slash. */
  publicPaths(pathname: string): string[] {
    return this.spellings(pathname).flatMap((path) => regenPath(this.config.basePath + path));
  }

  /** Returns the URLs of the scripts, styles and fonts, as pages spell them. There are none if another host serves them. */
  assets(): string[] {
    const { basePath, assetPrefix, deploymentId, supportsImmutableAssets } = this.config;
    const prefix = (assetPrefix || basePath).replace(/\/$/, "");
    const root = join(this.#dir, "static");
    if (/^(\w+:)?\/\//.test(prefix) || !existsSync(root)) return [];
    const query = deploymentId && !supportsImmutableAssets ? `?dpl=${deploymentId}` : "";
    return readdirSync(root, { recursive: true, encoding: "utf8" })
      .filter((file) => !file.endsWith(".map") && statSync(join(root, file)).isFile())
      .map((file) => `${prefix}/_next/static/${file.split(sep).map(encodeURIComponent).join("/")}${query}`)
      .sort();
  }
}
