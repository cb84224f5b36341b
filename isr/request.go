package isr

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/regen/regen/isr/internal/fetch"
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
}

// Regenerate makes sure that a page is fresh, rendering it from origin if need
// be. If another worker has the page it returns [ErrInProgress], except that a
// forced request waits its turn. A failed render keeps the old page.
func (c *Coordinator) Regenerate(ctx context.Context, req Request, origin http.Handler) (Result, error) {
	job, err := c.job(req)
	if err != nil {
		return Result{}, err
	}
	shared := c.front.Fetcher.Request(fetch.Order{Origin: origin})
	defer shared.Close()
	r, err := c.protocol.Do(ctx, job, shared)
	if err != nil {
		return Result{}, fmt.Errorf("regenerate %s: %w", job.Page.Key.URL(), err)
	}
	return Result{Outcome: Outcome(r.Outcome), S3Key: r.S3Key, ETag: r.ETag, Status: r.Status, Reason: r.Reason}, nil
}

func (c *Coordinator) job(req Request) (job protocol.Job, err error) {
	job = protocol.Job{Kind: protocol.Ensure, Key: req.Key}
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
