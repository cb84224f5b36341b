// Package isr gives a site incremental static regeneration on DynamoDB and S3.
// Visitors get a stored page at once. When it is stale, one worker in the
// whole fleet renders it again, and no retry, duplicate message, crash or
// pause puts an older page over a newer one.
//
// The origin, which renders pages, is any [net/http.Handler].
// [Coordinator.Middleware] serves visitors in front of it, and
// [Coordinator.Regenerate] brings one page up to date on demand.
//
// # Two kinds of request
//
// A visitor's own request goes to the origin as it came, and its reply is never
// stored. A shared request names nobody, and only its reply can become a page.
//
// # The protocol
//
// A page is a META item in the table, naming an immutable body in S3. Every
// publish gives it a new random generation. To replace it, a worker:
//
//  1. reads META, and stops if the page will do as it is;
//  2. claims the request's REQ# item, so that a repeat of the request is
//     replayed rather than run (visitors and hints skip this);
//  3. takes the page's LOCK lease, so that other requests wait, and reads META
//     again, as someone may have published since step 1;
//  4. renders, and writes the body to S3, while a heartbeat extends claim and
//     lease;
//  5. publishes in one transaction that puts META, completes the request and
//     deletes the lease, on condition that lease and generation are still the
//     ones from step 3.
//
// Clocks decide only when a lease may be taken over. Who may publish is decided
// by tokens, so a wrong clock can cost a second render but never a page.
//
// # Purges
//
// A purge takes the next number in a ledger and raises a mark on each of its
// targets to that number. A page records the ledger's number from before its
// render began, and is purged when one of its marks is higher. So a purge costs
// the same for one page as for a million, and also catches a render in flight.
//
// # Releases
//
// A release is one build of the site. The origin names it in a Regen-Release header
// or at [Config.ReleasePath], or [Coordinator.Announce] does. Pages of any other
// release are then stale, unless they are immutable.
package isr
