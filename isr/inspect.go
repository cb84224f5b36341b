package isr

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/regen/regen/ddbmodel"
	"github.com/regen/regen/internal/httpcache"
	"github.com/regen/regen/isr/internal/fetch"
	"github.com/regen/regen/isr/internal/policy"
	"github.com/regen/regen/isr/internal/protocol"
	"github.com/regen/regen/isr/internal/route"
	"github.com/regen/regen/isr/internal/store"
)

// State says what a visitor would get for a page now.
type State string

// The states of a page.
const (
	StateFresh    State = "fresh"    // the stored page
	StateStale    State = "stale"    // the stored page, while it is regenerated
	StateFallback State = "fallback" // a new page, or the stored one if the origin fails
	StateMissing  State = "missing"  // a new page
	StatePass     State = "pass"     // the origin's own reply, as its last could not be stored
)

// PageInfo describes a page. For one that has no row, only the first five
// fields are set.
type PageInfo struct {
	URL     string `json:"url"`
	Host    string `json:"host,omitempty"`
	Variant string `json:"variant,omitempty"` // the request headers that select it, as a query string
	State   State  `json:"state"`
	Reason  string `json:"reason,omitempty"` // why it is not fresh

	Status          int       `json:"status,omitempty"`
	Release         string    `json:"release,omitempty"` // that it belongs to, if that is known
	Generation      string    `json:"generation,omitempty"`
	GeneratedAt     time.Time `json:"generated_at,omitzero"`
	AgeSeconds      float64   `json:"age_seconds"`
	LifetimeSeconds float64   `json:"lifetime_seconds"`
	RenderSeconds   float64   `json:"render_seconds,omitempty"`
	Tags            []string  `json:"tags,omitempty"`
	Vary            []string  `json:"vary,omitempty"`
	ETag            string    `json:"etag,omitempty"`
	S3Key           string    `json:"s3_key,omitempty"`
	Size            int64     `json:"size,omitempty"` // in S3, of all its encodings

	LastError string    `json:"last_error,omitempty"` // of the renders that have failed to replace it
	Failures  int       `json:"failures,omitempty"`
	RetryAt   time.Time `json:"retry_at,omitzero"`
}

// PageDetail is all that is known of one page.
type PageDetail struct {
	PageInfo
	CurrentRelease string        `json:"current_release,omitempty"`
	Rule           string        `json:"rule,omitempty"`            // the Match of its rule
	LeaseExpires   time.Time     `json:"lease_expires_at,omitzero"` // while a worker has it
	Variants       []PageInfo    `json:"variants,omitempty"`
	Requests       []RequestInfo `json:"requests,omitempty"` // the latest, newest first
}

// RequestInfo is the state of a request.
type RequestInfo struct {
	Key        string    `json:"key"`
	URL        string    `json:"url,omitempty"` // a purge has none
	Status     string    `json:"status"`        // QUEUED, STARTED, COMPLETED or FAILED
	Attempts   int       `json:"attempts"`
	StartedAt  time.Time `json:"started_at,omitzero"`
	FinishedAt time.Time `json:"finished_at,omitzero"`
	Outcome    Outcome   `json:"outcome,omitempty"`
	S3Key      string    `json:"s3_key,omitempty"`
	ETag       string    `json:"etag,omitempty"`
	Error      string    `json:"error,omitempty"`
}

// PageQuery selects stored pages.
type PageQuery struct {
	Host     string
	Prefix   string  // of the URL
	DeployID *string // nil for the Coordinator's own
	Cursor   string  // from the [PageList] before
	Limit    int     // 100 by default, and at most 1,000
}

// PageList is some pages, in the order of their URLs. There may be more, even
// after an empty list, until Cursor is "".
type PageList struct {
	Pages          []PageInfo `json:"pages"`
	Cursor         string     `json:"cursor,omitempty"`
	CurrentRelease string     `json:"current_release,omitempty"`
}

// Verdict says whether a page's reply would be stored.
type Verdict struct {
	URL             string   `json:"url"`
	Rule            string   `json:"rule,omitempty"`
	Storable        bool     `json:"storable"`
	Reason          string   `json:"reason,omitempty"` // why not
	Status          int      `json:"status,omitempty"`
	CacheControl    string   `json:"cache_control,omitempty"`
	LifetimeSeconds float64  `json:"lifetime_seconds,omitempty"`
	StaleSeconds    float64  `json:"stale_seconds,omitempty"`
	Tags            []string `json:"tags,omitempty"`
	Vary            []string `json:"vary,omitempty"`
}

// Inspect explains the page at a path or full URL.
func (c *Coordinator) Inspect(ctx context.Context, host, path string) (PageDetail, error) {
	const maxRequests, maxVariants = 20, 100
	a, err := c.site.Parse(host, path)
	if err != nil {
		return PageDetail{}, err
	}
	s, state, err := c.store.Look(ctx, a, ddbmodel.Parts{Lock: true, Head: true})
	if err != nil {
		return PageDetail{}, err
	}
	if a.Rule.Bypass {
		s.Judgement = policy.Judgement{State: policy.Passed, Reason: policy.ByRule}
	}
	release, err := c.store.ReadRelease(ctx, a.Key)
	if err != nil {
		return PageDetail{}, err
	}
	detail := PageDetail{PageInfo: c.describe(s, release), CurrentRelease: release.ID, Rule: a.Rule.Match}
	if c.env.Now().Before(state.LeaseExpires) {
		detail.LeaseExpires = state.LeaseExpires.UTC()
	}

	records, err := c.table.Records(ctx, a.Key.Partition(), c.env.Now())
	if err != nil {
		return PageDetail{}, err
	}
	latest := func(r ddbmodel.Record) time.Time { return cmp.Or(r.Started, r.Finished) }
	slices.SortFunc(records, func(a, b ddbmodel.Record) int { return latest(b).Compare(latest(a)) })
	for _, r := range records[:min(len(records), maxRequests)] {
		detail.Requests = append(detail.Requests, describeRequest(r, detail.URL))
		if s.Entry == nil && detail.LastError == "" && r.Status == ddbmodel.Failed {
			detail.LastError, detail.Failures = r.Failure.Error, r.Failure.Count
		}
	}

	// A URL sorts before those that it is a prefix of, so its variants come first.
	same, err := c.list(ctx, a.Tenant, ddbmodel.Listing{DeployID: a.Key.DeployID, Prefix: detail.URL, Limit: maxVariants},
		func(k ddbmodel.PageKey) bool { return k.URL() == detail.URL && k.Variant != "" })
	detail.Variants = same.Pages
	return detail, err
}

// Pages lists stored pages. One that was just published may not be there yet.
func (c *Coordinator) Pages(ctx context.Context, q PageQuery) (PageList, error) {
	const maxLimit = 1000
	if q.Limit < 0 || q.Limit > maxLimit {
		return PageList{}, route.Invalid("the limit is %d, and must be 1 to %d", q.Limit, maxLimit)
	}
	urlHost, path, query, err := route.SplitURL(cmp.Or(q.Prefix, "/"))
	if err != nil {
		return PageList{}, err
	}
	t, err := c.site.Named(cmp.Or(q.Host, urlHost))
	if err != nil {
		return PageList{}, err
	}
	listing := ddbmodel.Listing{
		DeployID: *cmp.Or(q.DeployID, &c.site.DeployID), Prefix: strings.TrimSuffix(path+"?"+query, "?"),
		Cursor: q.Cursor, Limit: int32(cmp.Or(q.Limit, 100)),
	}
	list, err := c.list(ctx, t, listing, func(ddbmodel.PageKey) bool { return true })
	if errors.Is(err, ddbmodel.ErrCursor) {
		err = route.Invalid("the cursor %.40q did not come from this listing", q.Cursor)
	}
	return list, err
}

func (c *Coordinator) list(ctx context.Context, t *route.Tenant, listing ddbmodel.Listing, wanted func(ddbmodel.PageKey) bool) (PageList, error) {
	listing.Tenant = t.Name
	metas, cursor, err := c.table.List(ctx, listing)
	var release ddbmodel.Release
	if err == nil { // and the ledger's head with it
		release, err = c.store.ReadRelease(ctx, ddbmodel.PageKey{Tenant: t.Name, DeployID: listing.DeployID})
	}
	if err != nil {
		return PageList{}, err
	}
	now := c.env.Now()
	metas = slices.DeleteFunc(metas, func(m *ddbmodel.Meta) bool { return !wanted(m.Key) || !now.Before(m.Expires) })

	const concurrency = 8
	list := PageList{Pages: make([]PageInfo, len(metas)), Cursor: cursor, CurrentRelease: release.ID}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(concurrency)
	for i, m := range metas {
		group.Go(func() error {
			page := c.site.At(t, m.Key.Path, "")
			page.Key = m.Key
			s, err := c.store.Judge(ctx, page, m)
			list.Pages[i] = c.describe(s, release)
			return err
		})
	}
	return list, group.Wait()
}

// Lookup returns the state of the request or purge that has a caller's key.
func (c *Coordinator) Lookup(ctx context.Context, host, key string) (RequestInfo, error) {
	t, err := c.site.Named(host)
	if err = cmp.Or(err, checkKey(key)); err != nil {
		return RequestInfo{}, err
	}
	binding, err := c.table.Binding(ctx, ddbmodel.KeyPartition(t.Name, c.site.DeployID, key), c.env.Now())
	if err != nil || binding == nil {
		return RequestInfo{}, cmp.Or(err, ErrNotFound)
	}
	record, err := c.table.Record(ctx, binding.Page, key, c.env.Now())
	if err != nil || record == nil {
		return RequestInfo{Key: key, URL: binding.URL, Status: "QUEUED"}, err
	}
	if r := record.Result; record.Status == ddbmodel.Completed && r.Purge == 0 && r.Status/100 != 2 {
		// It found no page of its own, and may have gone on to the other spelling.
		if info, err := c.Lookup(ctx, host, protocol.SequelKey(key, twinSequel)); !errors.Is(err, ErrNotFound) {
			info.Key = key
			return info, err
		}
	}
	return describeRequest(*record, binding.URL), nil
}

// Probe renders a page anonymously and says whether it would be stored. It
// stores nothing, and needs neither DynamoDB nor S3.
func (c *Coordinator) Probe(ctx context.Context, host, path string, origin http.Handler) (Verdict, error) {
	a, err := c.site.Parse(host, path)
	if err != nil {
		return Verdict{}, err
	}
	verdict := Verdict{URL: a.Key.URL(), Rule: a.Rule.Match, Reason: "rule"}
	if a.Rule.Bypass {
		return verdict, nil
	}
	shared := c.front.Fetcher.Request(fetch.Order{Origin: origin})
	defer shared.Close()
	d, err := shared.Render(ctx, c.store, policy.Occasion{Page: a, AsOf: c.store.Issued()})
	if err != nil {
		return Verdict{}, err
	}
	m := d.Meta()
	verdict.Status, verdict.Reason = m.Status, m.Reason
	verdict.CacheControl = strings.Join(shared.Header()["Cache-Control"], ", ")
	if verdict.Storable = m.Kind == ddbmodel.KindPage; verdict.Storable {
		verdict.LifetimeSeconds, verdict.StaleSeconds = m.Lifetime.Seconds(), m.StaleWhileRevalidate.Seconds()
		verdict.Tags, verdict.Vary = m.Tags, m.Vary
	}
	return verdict, nil
}

func (c *Coordinator) describe(s store.Sighting, current ddbmodel.Release) PageInfo {
	info := PageInfo{URL: s.Key.URL(), Host: s.Tenant.Host, Variant: s.Key.Variant, State: State(s.State), Reason: string(s.Reason)}
	if s.Entry == nil {
		return info
	}
	m := s.Meta()
	info.Status, info.Generation, info.GeneratedAt = m.Status, m.Generation, m.Generated.UTC().Truncate(time.Millisecond)
	info.AgeSeconds, info.LifetimeSeconds = policy.Age(m, c.env.Now()).Round(time.Millisecond).Seconds(), m.Lifetime.Seconds()
	info.RenderSeconds = m.RenderTime.Round(time.Millisecond).Seconds()
	info.Tags, info.Vary = route.Tags(m), slices.Clone(m.Vary)
	info.ETag, info.S3Key, info.Size = m.ETag, m.Body.S3Key, m.Body.Size
	if info.Release = m.Release; m.Release == "" && m.AsOf >= current.Number && !httpcache.Timeless(m.Status, m.Header) {
		info.Release = current.ID
	}
	if m.Failure.Error != "" {
		info.LastError, info.Failures, info.RetryAt = m.Failure.Error, m.Failure.Count, m.Failure.RetryAt.UTC()
	}
	return info
}

func describeRequest(r ddbmodel.Record, url string) RequestInfo {
	return RequestInfo{
		Key: r.Key, URL: url, Status: string(r.Status), Attempts: r.Attempts, StartedAt: r.Started.UTC(), FinishedAt: r.Finished.UTC(),
		Outcome: Outcome(r.Result.Outcome), S3Key: r.Result.S3Key, ETag: r.Result.ETag, Error: r.Failure.Error,
	}
}
