package isr

import "time"

// EventKind says what an [Event] reports.
type EventKind string

// Each visit ends in one of the first four, as X-Regen-Cache says.
const (
	EventHit           EventKind = "hit"
	EventStale         EventKind = "stale"
	EventMiss          EventKind = "miss"
	EventBypass        EventKind = "bypass"
	EventRender        EventKind = "render"         // the origin answered a render
	EventRenderFailure EventKind = "render_failure" // it failed to
	EventStoreError    EventKind = "store_error"    // a call to DynamoDB, S3 or SQS failed
	EventPurge         EventKind = "purge"
)

// Event is something that [Config.Observe] may count.
type Event struct {
	Kind EventKind
	// OriginTime is how long a render took. For a page served from the store,
	// that is the time which the origin was saved.
	OriginTime time.Duration
}
