import assert from "node:assert/strict";
import { test } from "node:test";
import { Api } from "../src/api.cjs";
import { tagName } from "../src/tags.cjs";

test("bad variables are named, and their values are not", () => {
  assert.throws(() => new Api({}), /REGEN_API and REGEN_PURGE_TOKEN are not set/);
  assert.throws(() => new Api({ REGEN_API: "localhost:8081", REGEN_PURGE_TOKEN: "t" }), /REGEN_API is not a URL/);
  assert.throws(
    () => new Api({ REGEN_API: "http://127.0.0.1", REGEN_PURGE_TOKEN: "a\nb" }),
    /^Error: REGEN_PURGE_TOKEN has a character that is not printable ASCII$/,
  );
});

test("a plain tag is its own name, and any other fits a header", () => {
  assert.deepEqual(["post:1", "a b", "a,b", " é\n "].map(tagName), ["post:1", "a b", "a%2Cb", "%20%C3%A9%0A%20"]);
  for (const tag of ["", "x".repeat(257)]) assert.match(tagName(tag), /^sha256:\w{64}$/);
});
