// Package httpcache holds the rules of HTTP caching as pure functions: it does no I/O and reads no clock.
//
// It follows RFC 9111 as a shared cache, with RFC 5861 (stale windows), RFC 9211 (Cache-Status),
// RFC 9213 (CDN-Cache-Control) and RFC 9875 (cache groups).
// Header maps must have canonical keys, as net/http makes them.
//
// # Departures from the RFCs
//
// These are regen's as a whole. A section is of RFC 9111 unless another is named.
//
//   - §3.1: it stores no Set-Cookie, Set-Cookie2 or Authentication-Info, and writes its own
//     Accept-Ranges. They are one visitor's, or one server's.
//   - §4, §4.1: it reuses a page for requests that differ in dropped or reordered parameters, in
//     cookies that don't count or, without hosts, in the host. Each click or visitor would be a page.
//   - §4, §5.2.2.2: it gives waiters a page whose render outlasted its lifetime. Each would render it again.
//   - §4.2.3: under a rule it counts age from the render, unless the reply came stale. A page from
//     behind another cache would always be stale.
//   - §4.3.4: it lets a 304 with no validator renew a page, as that can be about no other.
//   - §4.3.5: it learns nothing from a HEAD that bypasses the store. A visitor could then purge.
//   - §4.4: it invalidates within purge_lag, and whatever a Location's scheme, as TLS often ends in
//     front. It does not under a rule, during an outage, or for others' keyed variants of a script's
//     query, as any visitor can POST.
//   - §5.2: it shortens a reply's directives and adds private, and leaves a visitor's out of most
//     shared requests. No cache may outlast a purge or share a personal reply.
//   - §5.2.2: it lets revalidate and override replace the origin's directives. Many origins send
//     none, or forbid all caching.
//   - §5.2.2.5: it keeps the URL of a no-store reply in its marker, for a day. Purges find markers by it.
//   - §5.2.2.10: it serves stale under s-maxage, within explicit windows. Next.js sends both and means both.
//   - RFC 9110 §7.6.3: it sends no Via, at which some origins stop compressing.
//   - RFC 5861 §3, and §3.2: it reads a bare stale-while-revalidate as max_stale, and keeps it past
//     a 304. Nuxt and older Next.js mean that.
//   - RFC 5861 §4: it counts any 5xx, 408 or 429 as an error, since none is the page, and ignores a
//     request's stale-if-error.
//   - RFC 9211 §2: it adds Cache-Status to its own errors, so that every response says how it was made.
//   - RFC 9213 §2.2: it caps or drops other caches' targeted fields, which would defeat cdn_ttl or a rule.
//
// It takes semicolons between directives for commas, and sends plain bytes when no stored coding is
// acceptable. It also stores less than it may: no heuristic lifetimes, partial replies or trailers,
// and no other 4xx than 404 and 410 from a request that carried a visitor's headers.
package httpcache
