package control

import (
	"cmp"

	"github.com/regen/regen/internal/urllist"
	"github.com/regen/regen/isr"
)

// The limits of one request.
const (
	// MaxPaths is the most pages that one [WarmRequest] may name.
	MaxPaths = 1000
	// MaxBodyBytes is the largest body, a webhook's included.
	MaxBodyBytes = 1 << 20
)

// RegenerateRequest is the body of POST /v1/regenerate. The answer is a
// [Result] with status 200, or [Queued] with status 202.
type RegenerateRequest struct {
	Path    string `json:"path"`
	Host    string `json:"host,omitempty"`
	Force   bool   `json:"force,omitempty"`
	Browser bool   `json:"browser,omitempty"`
	Async   bool   `json:"async,omitempty"`
	Key     string `json:"idempotency_key,omitempty"`
}

// Result is a regeneration that is done.
type Result struct {
	isr.Result
	Explanation string `json:"explanation,omitempty"` // of its Reason
}

// Page is the answer of GET /v1/pages for one path.
type Page struct {
	isr.PageDetail
	Explanation string `json:"explanation,omitempty"` // of its Reason
}

// The outcomes of a request that is left to a worker.
const (
	OutcomeQueued     = "queued"
	OutcomeInProgress = "in_progress"
)

// Queued says that a request is on the queue, and under which key
// GET /v1/requests/{key} follows it.
type Queued struct {
	Outcome string `json:"outcome"`
	Key     string `json:"idempotency_key"`
}

// WarmRequest is the body of POST /v1/warm. The answer is a [Batch].
type WarmRequest struct {
	Paths   []string `json:"paths"`
	Host    string   `json:"host,omitempty"`
	Force   bool     `json:"force,omitempty"`
	Browser bool     `json:"browser,omitempty"`
	Key     string   `json:"idempotency_key,omitempty"`
}

// Batch says what became of each page that a trigger named.
type Batch struct {
	Queued  []QueuedPage  `json:"queued"`
	Refused []RefusedPage `json:"refused"`
}

// QueuedPage is a page on the queue, with the key of its request.
type QueuedPage struct {
	Path string `json:"path"`
	Key  string `json:"idempotency_key"`
}

// RefusedPage is a page that was not queued, with the cause.
type RefusedPage struct {
	Path   string `json:"path"`
	Detail string `json:"detail"`
}

// Receipt is the answer to a webhook's delivery.
type Receipt struct {
	// Purge is nil if the delivery named nothing to purge.
	Purge *isr.PurgeResult `json:"purge,omitempty"`
	Batch
	// AgainSeconds is how much later all of that is done again, or 0.
	AgainSeconds float64 `json:"again_seconds,omitempty"`
	// Skipped says why some of the webhook's templates gave no target.
	Skipped []string `json:"skipped,omitempty"`
}

// Sitemap is the answer of GET /v1/sitemap.
type Sitemap struct {
	Pages []SitemapPage `json:"pages"`
	// Skipped names what gave no page, such as a file of an index.
	Skipped []urllist.Skip `json:"skipped,omitempty"`
}

// SitemapPage is one entry of a sitemap. Host is empty if the entry is a path.
type SitemapPage struct {
	Host string `json:"host,omitempty"`
	Path string `json:"path"`
}

// Problem is the body of every error, as in RFC 9457.
type Problem struct { //nolint:errname // It is the RFC's word.
	Title  string `json:"title"`
	Status int    `json:"status"`
	Detail string `json:"detail"`
	Msg    string `json:"msg,omitempty"` // Detail again, where Fastly's clients look for it
}

// Error returns the problem's detail.
func (p Problem) Error() string { return cmp.Or(p.Detail, p.Title) }
