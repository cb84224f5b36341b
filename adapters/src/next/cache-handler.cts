// Next.js also bundles this file for its edge runtime, which has no sockets and
// uses the server's cache. The bundler drops the branch that is not taken.
/* eslint-disable @typescript-eslint/no-require-imports */
export = process.env.NEXT_RUNTIME === "edge"
  ? undefined
  : (require("./server.cjs") as typeof import("./server.cjs")).CacheHandler;
