import assert from "node:assert/strict";
import { test, type TestContext } from "node:test";
import { setImmediate } from "node:timers/promises";
import { Announcer } from "../src/announcer.cjs";
import { type Announcement, type Api, ApiError, type Release } from "../src/api.cjs";

/** Starts an announcer. `pass` lets some seconds go by, and returns the announcements made in them. */
function start(
  t: TestContext,
  answer: () => Partial<Release>,
  assets = ["/a.js"],
): { announcer: Announcer; pass: (seconds: number) => Promise<Announcement[]> } {
  t.mock.timers.enable({ apis: ["setTimeout", "Date"] });
  const sent: Announcement[] = [];
  const api = { announce: (body: Announcement) => Promise.resolve(sent.push(body)).then(answer) };
  const pass = async (seconds: number): Promise<Announcement[]> => {
    for (let i = 0; i < seconds; i++) {
      await setImmediate();
      t.mock.timers.tick(1000);
    }
    await setImmediate();
    return sent.splice(0);
  };
  return { announcer: new Announcer(api as unknown as Api, "r1", assets), pass };
}

test("a release is announced often until its assets are stored, and then once a minute", async (t) => {
  let missing = 1;
  const { pass } = start(t, () => ({ current: "r1", missing_assets: missing }));
  assert.deepEqual(await pass(25), Array(3).fill({ id: "r1", if_new: true, assets: ["/a.js"] }));
  missing = 0;
  await pass(10);
  assert.deepEqual(await pass(120), Array(2).fill({ id: "r1", if_new: true, assets: [] }));
});

test("one that is not current slows down, until regen's first request comes", async (t) => {
  const { announcer, pass } = start(t, () => ({ current: "r2", missing_assets: 0 }));
  await pass(305);
  assert.equal((await pass(120)).length, 2);
  announcer.reached();
  assert.equal((await pass(25)).length, 3);
});

test("an instance that is not in rotation does not have all its assets asked for again", async (t) => {
  const { announcer, pass } = start(t, () => ({ current: "r1", missing_assets: 1 }), ["/a.js", "/b.js"]);
  const listed = async (seconds: number): Promise<unknown[]> => (await pass(seconds)).map(({ assets }) => assets?.join());
  assert.deepEqual(await listed(25), ["/a.js,/b.js", "/b.js", "/a.js"]);
  announcer.reached();
  assert.deepEqual(await listed(1), ["/a.js,/b.js"]);
});

test("a failure is logged once, and tried again", async (t) => {
  const logged = t.mock.method(console, "error", () => {});
  const { pass } = start(t, () => {
    throw new ApiError("no answer");
  });
  assert.equal((await pass(25)).length, 3);
  assert.equal(logged.mock.calls.filter((call) => String(call.arguments[0]).startsWith("regen: ")).length, 1);
});
