package isr

import (
	"cmp"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/regen/regen/isr/internal/protocol"
	"github.com/regen/regen/isr/internal/route"
)

// Request asks for a page to be fresh. As JSON, it is also a queue message.
type Request struct {
	// Path is a path, with its query if any, or a full URL.
	Path string `json:"path"`
	// Host picks the tenant, where [Config.Hosts] has several.
	Host string `json:"host,omitempty"`
	// Force renders the page even if it is fresh, and makes the path's other
	// queries and variants stale.
	Force bool `json:"force,omitempty"`
	// Browser asks with the Accept headers that browsers send, so that a page which
	// varies on Accept is there for them.
	Browser bool `json:"browser,omitempty"`
	// Key, if set, makes a repeat of this request a replay for 7 days, and any
	// other request with the same key an [ErrKeyReused].
	Key string `json:"idempotency_key,omitempty"`
}

// Outcome says how a [Request] ended.
type Outcome string

// The outcomes of a request.
const (
	OutcomeFresh       Outcome = "fresh"       // the stored page needed no render
	OutcomeRegenerated Outcome = "regenerated" // a new generation was published
	OutcomeReplayed    Outcome = "replayed"    // it had been done before, with this result
	OutcomeUncacheable Outcome = "uncacheable" // the origin's reply may not be stored
	OutcomePurged      Outcome = "purged"      // only in a [RequestInfo]: the request was a [Purge]
)

// Result is the page that a [Request] ended with.
type Result struct {
	Outcome Outcome `json:"outcome"`
	S3Key   string  `json:"s3_key"`
	ETag    string  `json:"etag"`
	Status  int     `json:"status,omitempty"` // of the origin's reply; a 404 can be a stored page
	Reason  string  `json:"reason,omitempty"` // why no page was stored
	Path    string  `json:"path,omitempty"`   // the page's, if it differs from the request's by a final slash
}

func (c *Coordinator) job(req Request) (job protocol.Job, err error) {
	job = protocol.Job{Kind: protocol.Ensure, Key: req.Key, Browser: req.Browser}
	if req.Force {
		job.Kind = protocol.Force
	}
	job.Page, err = c.site.Parse(req.Host, req.Path)
	return job, cmp.Or(err, checkKey(req.Key))
}

func checkKey(key string) error {
	const maxKey = 512
	const notInSQS = "\uFFFE\uFFFF" // a message that holds one is refused
	switch {
	case len(key) > maxKey:
		return route.Invalid("the idempotency key is %d bytes long, and the limit is %d", len(key), maxKey)
	case !utf8.ValidString(key) || strings.ContainsFunc(key, unicode.IsControl) || strings.ContainsAny(key, notInSQS):
		return route.Invalid("the idempotency key %.40q is not printable text", key)
	}
	return nil
}
