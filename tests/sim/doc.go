// Package sim checks regen's promises by deterministic simulation. It runs the
// real isr, ddbmodel and idempotency code against fakeaws, on the virtual time
// of [testing/synctest].
//
// A seed makes a plan: a fleet, a few pages, a mix of visitors, triggers, purges
// and guarded work, and the faults that strike their calls. A scheduler lets one
// call at a time return, and waits until all that it woke is blocked again, so the
// seed decides every interleaving and a run can be replayed exactly. The checkers
// judge what the origin, the table and the callers saw, and share no logic with
// the product.
//
// One seed in 13 also has a rollout: a run of its own, on an origin whose builds
// replace each other. Every seed has a run of payments, which are guarded by
// staged writes or at most once.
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
//	go test ./tests/sim                          200 seeds
//	make sim                                     100,000 seeds, or 30 minutes
//	go test ./tests/sim -run Seeds -seed 17 -v   one seed, with its whole trace
//	go test ./tests/sim -run Seeds -rollouts     each seed's rollout, and nothing else
//	go test ./tests/sim -run Seeds -payments     likewise, its payments
//
// docs/guarantees.md says what each promise covers.
package sim
