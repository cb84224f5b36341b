// Package sim checks regen's promises by deterministic simulation. It runs the
// real isr, ddbmodel and idempotency code against fakeaws, on the virtual time
// of [testing/synctest]. That table judges each condition from the expression
// that the code sends.
//
// A seed makes a plan: two to four instances, a few pages, visitors, triggers, purges
// and guarded work, and the faults that strike their calls. A scheduler lets one
// call at a time return, and waits until all that it woke is blocked again, so the
// seed decides every interleaving and a run can be replayed exactly. The checkers
// judge what the origin, the table and the callers saw, and share no logic with
// the product.
//
// # What varies
//
//   - A call to AWS: slowness, throttling, errors, conflicts, lost replies, late
//     copies, unprocessed keys and outages.
//   - A process: a crash, a freeze, and a clock that is off or steps by up to one
//     and a half leases.
//   - The stores: TTL, a lost body, old eventually consistent reads, and duplicate
//     and reordered messages.
//   - Visitors: HEAD, POST, ranges, queries, cookies, identity headers, addresses,
//     slow reading and hanging up.
//   - The origin: rules, errors, refusals, silence, slow and cut bodies, a Vary that
//     comes and goes, and pages that turn private.
//
// A fifth of the seeds have no faults, and a fifth only those that retries absorb.
// One render is demanded of these alone. A run of 200 seeds or more also fails if a
// fault never struck or a check never applied.
//
// # Checks beside the promises
//
//   - one-ask: a visit asks the origin once, but for the exceptions in docs/http.md,
//     a lost lease or a lost body.
//   - ends-a-hit: a storable page ends up a hit, for members too.
//   - streams: a slow body holds up no visitor, and a slow visitor no publish.
//   - few-writes: floods that can't be stored make bounded writes.
//   - freshness: no old page passes for new.
//   - liveness: once faults stop, pages become fresh and nothing stays held.
//   - linearizable: the guard's DynamoDB store, judged by Porcupine.
//
// # Rollouts
//
// One seed in 13 also has a rollout, under the same faults and checks. Two builds,
// each with an immutable asset, share the requests for up to a few minutes, and half
// of the runs then roll back. regen hears of them by Regen-Release, release_path, an
// adapter or an operator. In a third of the runs the origin has a cache of its own.
//
//   - rollout-ends: within 8 minutes of the last fault and the last old instance,
//     under traffic, the build that runs is current, and each visited page is a hit
//     of it. With release_path, a page is excused if an old instance rendered it
//     after a steady minute.
//   - rollout-cost: visitors cost a page one render for each release or purge, and
//     one more for each backoff (5 s, 10 s, 20 s, up to 5 minutes) that fits in the
//     time for which another build answers. The fleet asks for the release once in
//     10 s. This is demanded where one render is.
//   - no-flapping: a release becomes current only if it is new, an operator announces
//     it, or it has given ten replies in a row over a minute.
//   - old-build: from purge_lag after a release, no page of another is a hit.
//   - assets-stay: a stored asset is served whichever build is current, and another
//     build's 404 is asked again.
//   - origin-cache: a cache that follows /v1/ledger never makes regen break the
//     promise of a purge.
//
// # Payments
//
// Every seed has a run of payments, with more of the faults aimed at commits. Some
// are transfers between three accounts in the table, and some are charges, made at
// most once, at a provider that may time out. An operator settles unknown outcomes.
//
//   - exactly-once: a key's money moves at most once, a receipt names the run that
//     moved it, and the balances add up. A run that was told of a failure other than
//     ErrNotCommitted moves nothing, then or later.
//   - at-most-once: work begins only if each earlier run of its key said that it had
//     no effect, or was settled so.
//   - progress, replay: once faults stop and the operator has been, each key has an
//     outcome, which is a success if it was paid.
//
// # What is left out
//
// The simulation interleaves calls, not instructions, so data races are left to the
// race detector. It has no SDK, HTTP connections, Lambda, CDN, tenants, redirects,
// data URLs, render_headers, large bodies, changes of rule or deploy id, or eviction
// from memory.
//
// # Files and commands
//
// The files go by subject:
//
//	scheduler, world, plan, journal     a run
//	process, client, network, queue     the fleet and AWS
//	site, origin, reply                 the pages, and how the origin serves them
//	build, cache                        its builds, and a cache of its own
//	rollout, announce                   a deploy, and who tells regen of it
//	payments, bank, operator            money, and who settles an unknown outcome
//	activity, order, guard              what is asked of regen
//	visitor, visit, connection          and by visitors
//	promises, history, recovery         checks of the protocol and the guard
//	privacy, asking, serving,
//	streaming, writes                   checks of visits
//	release, cost                       checks of rollouts
//
// To run it:
//
//	go test ./tests/sim                          200 seeds
//	make sim                                     100,000 seeds, or an hour
//	make sim SEEDS=20000 SIMTIME=5m              whichever of these ends first
//	go test ./tests/sim -run Seeds -seed 17 -v   one seed, with its whole trace
//	go test ./tests/sim -run Seeds -rollouts     each seed's rollout, and nothing else
//	go test ./tests/sim -run Seeds -payments     likewise, its payments
//
// docs/guarantees.md says what each promise covers.
package sim
