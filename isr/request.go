package isr

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/regen/regen/ddbmodel"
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
	j, err := c.requestJob(req)
	if err != nil {
		return Result{}, err
	}
	result, err := c.run(ctx, j, origin)
	if err != nil {
		return Result{}, fmt.Errorf("regenerate %s: %w", j.key.URL(), err)
	}
	return result, nil
}

func (c *Coordinator) run(ctx context.Context, j *job, origin http.Handler) (Result, error) {
	if j.callerKey != "" {
		// A repeat is replayed whatever has become of the page since.
		if record, err := c.recall(ctx, j); err != nil || record.Status == ddbmodel.Completed {
			return replay(record), err
		}
	}
	if j.rule.Bypass {
		return c.conclude(ctx, j, ddbmodel.Turn{}, Result{Outcome: OutcomeUncacheable, Reason: "rule"})
	}
	if j.force && j.callerKey == "" {
		j.callerKey = c.token() // each forced request is one of its own
	}
	r := &renderer{c: c, address: j.address, origin: origin, forced: j.force}
	defer r.close()
	j.render = r.render
	j.looked = j.force // no stored page can satisfy it
	_, result, err := c.regenerate(ctx, j)
	if errors.Is(err, errLeaseLost) && j.callerKey != "" {
		// If it lost to a duplicate that has finished, nothing is in progress.
		if record, _ := c.recorded(ctx, j.claim("")); record.Status == ddbmodel.Completed {
			return replay(record), nil
		}
	}
	return result, err
}

// recall binds j's key to it, and returns the record, if any, of an earlier call.
func (c *Coordinator) recall(ctx context.Context, j *job) (ddbmodel.Record, error) {
	claim := j.claim("")
	known, err := c.bind(ctx, c.keyPartition(j.tenant, j.callerKey), claim, j.key.URL())
	if err != nil || !known {
		return ddbmodel.Record{}, err
	}
	return c.recorded(ctx, claim)
}

// recorded returns a request's record, which is zero if there is none.
func (c *Coordinator) recorded(ctx context.Context, claim ddbmodel.Claim) (ddbmodel.Record, error) {
	record, err := c.table.Record(ctx, claim.Page, claim.Key, c.now())
	if record == nil {
		return ddbmodel.Record{}, err
	}
	return *record, err
}

func (c *Coordinator) requestJob(req Request) (*job, error) {
	a, err := c.site.parse(req.Host, req.Path)
	if err == nil && req.Key != "" {
		err = checkKey(req.Key)
	}
	return &job{address: a, callerKey: req.Key, force: req.Force}, err
}

func checkKey(key string) error {
	const maxKey = 512
	const notInSQS = "\uFFFE\uFFFF" // a message that holds one is refused
	switch {
	case len(key) > maxKey:
		return invalid("the idempotency key is %d bytes long, and the limit is %d", len(key), maxKey)
	case !utf8.ValidString(key) || strings.ContainsFunc(key, unicode.IsControl) || strings.ContainsAny(key, notInSQS):
		return invalid("the idempotency key %.40q is not printable text", key)
	}
	return nil
}

func (c *Coordinator) keyPartition(t *tenant, key string) ddbmodel.Partition {
	return ddbmodel.KeyPartition(t.name, c.cfg.DeployID, key)
}

// bind ties a caller's key to its request, and reports whether it already was.
func (c *Coordinator) bind(ctx context.Context, at ddbmodel.Partition, claim ddbmodel.Claim, url string) (known bool, err error) {
	now := c.now()
	known, err = c.table.Bind(ctx, at, ddbmodel.Binding{Hash: claim.Hash, Page: claim.Page, URL: url, Expires: now.Add(claim.Keep)}, now)
	if err != nil {
		return false, fmt.Errorf("key %q: %w", claim.Key, err)
	}
	return known, nil
}

func resultOf(m *ddbmodel.Meta) Result {
	if m.Kind != ddbmodel.KindPage {
		return Result{Outcome: OutcomeUncacheable, Status: m.Status, Reason: m.Reason}
	}
	return Result{Outcome: OutcomeRegenerated, S3Key: m.Body.S3Key, ETag: m.ETag, Status: m.Status}
}

func (r Result) record() ddbmodel.Result {
	return ddbmodel.Result{Outcome: string(r.Outcome), S3Key: r.S3Key, ETag: r.ETag, Status: r.Status, Reason: r.Reason}
}

func replay(r ddbmodel.Record) Result {
	return Result{Outcome: OutcomeReplayed, S3Key: r.Result.S3Key, ETag: r.Result.ETag, Status: r.Result.Status, Reason: r.Result.Reason}
}
