package policy

import (
	"crypto/sha256"
	"encoding/base64"
	"maps"
	"net/http"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/regen/regen/ddbmodel"
	"github.com/regen/regen/internal/entity"
	"github.com/regen/regen/internal/httpcache"
	"github.com/regen/regen/isr/internal/route"
)

// A Draft is a generation that has yet to be published. Only an [Exchange] makes
// one that is a page.
type Draft struct {
	meta ddbmodel.Meta
	body *entity.Body // a marker has none, and a page that keeps its old one may not
	new  bool         // S3 does not have it
}

// Meta returns the row that d would be, less its generation.
func (d Draft) Meta() ddbmodel.Meta { return d.meta }

// Body returns d's body, or nil, and whether it has to be uploaded.
func (d Draft) Body() (body *entity.Body, isNew bool) { return d.body, d.new }

// Admit judges the header of the reply to a shared request, which had the headers in
// asked. It returns a marker, a page that a 304 has renewed, or one for [Exchange.Fill].
// If the reason is [OriginFailed], there is nothing to publish.
func (x Exchange) Admit(head httpcache.Reply, asked http.Header) (Draft, Reason) {
	came, renewed := head.Status, head.Status == http.StatusNotModified && x.Conditional
	if renewed {
		head.Status, head.Header = x.Old.Status, httpcache.Renew(x.Old.Header, head.Header)
	}
	f, why := storable(x.Page, head)
	switch {
	case httpcache.Failed(came):
		var reusable bool
		if f, reusable = httpcache.JudgeError(head); !reusable || !x.Visitor || x.Page.Rule.Identity.Issues(head.Header) || HoldsPage(x.Old, head.Received) {
			return Draft{}, OriginFailed
		}
	case renewed && !x.Page.Rule.Override && httpcache.EchoesCookie(head.Header, nil):
		return x.Marker(SetCookie, head), SetCookie
	case renewed && why == NoLifetime: // the 304 is good for its visitor, though it adds no time
	case why != "":
		return x.Marker(why, head), why
	case x.Carries && came/100 == 4 && !httpcache.Absent(came): // it may be about one visitor's headers
		return x.Marker(Status, head), Status
	}

	m := newRow(x.Page, x.Old, ddbmodel.KindPage, x.AsOf, head.Received)
	m.Status, m.Header = head.Status, httpcache.StoredHeader(head.Header)
	m.Tags = x.tags(head.Header)
	m.Lifetime, m.InitialAge, m.MustRevalidate = f.Lifetime, f.Age, f.MustRevalidate || x.Page.Rule.MaxStale < 0
	m.StaleWhileRevalidate, m.StaleIfError = f.StaleWhileRevalidate, f.StaleIfError
	m.RenderTime, m.Rewritten = max(head.Received.Sub(head.Requested), 0), m.Rewritten || rewritten(&m)
	if lostAsset(x.Page, head.Status) {
		m.Header.Del("Cache-Control") // which may be the asset's own, and tell browsers to keep it for a year
	}
	// A reply shows nothing about a header that its request lacked, so the old row's still count.
	m.Vary = slices.Concat(varies(x.Page, head.Header), x.kept(m.Vary))
	if x.Learned {
		m.Vary = slices.AppendSeq(m.Vary, maps.Keys(asked)) // which were a member's, perhaps
	}
	m.Vary = route.Distinct(m.Vary)
	variant, ok := x.Page.Rule.Variant(m.Vary, asked)
	if m.Key.Variant = variant; !ok {
		return x.Marker(ByVary, head), ByVary
	}
	if renewed {
		m.Body, m.ETag, m.Renewals = x.Old.Body, x.Old.ETag, x.Old.Renewals+1
		m.Expires = expiry(&m)
	}
	return Draft{meta: m}, ""
}

// Fill gives a page its body, which was whole at now and would be stored under key.
func (x Exchange) Fill(d Draft, head httpcache.Reply, plain []byte, key string, now time.Time) (Draft, Reason) {
	if !x.Page.Rule.Override && httpcache.EchoesCookie(head.Header, plain) {
		return x.Marker(SetCookie, head), SetCookie
	}
	m := &d.meta
	m.Header = maps.Clone(m.Header)
	if _, typed := head.Header["Content-Type"]; !typed && len(plain) > 0 && m.Header.Get("X-Content-Type-Options") == "" {
		m.Header.Set("Content-Type", http.DetectContentType(plain)) // as net/http would
	}
	var digested bool
	m.ETag, digested = ETag(m.Header, head.Header, plain)
	same := digested && x.Reuses && x.Old.ETag == m.ETag && entity.Compressible(x.Old.Header) == entity.Compressible(m.Header)
	if !same || x.Visitor { // a worker need not compress what is stored already, which is most of its work
		d.body = new(entity.Encode(plain, m.Header))
		m.Body = ddbmodel.Body{S3Key: key, Digest: digest(d.body.Bytes()), Size: int64(len(d.body.Bytes())), Uploaded: m.Generated}
		d.new = !x.Reuses || x.Old.Body.Digest != m.Body.Digest
	}
	if !d.new {
		m.Body = x.Old.Body
	}
	m.RenderTime, m.Expires = max(now.Sub(head.Requested), 0), expiry(m)
	return d, ""
}

// ETag returns the entity tag of a page with this stored header, and whether it is a digest of
// its body. The origin's own keeps visitors' If-Match working, unless it belongs to an encoding that is not kept.
func ETag(stored, reply http.Header, plain []byte) (etag string, digested bool) {
	if etag = stored.Get("Etag"); entity.IsETag(etag) && reply.Get("Content-Encoding") == "" {
		return etag, false
	}
	return `"` + digest(plain) + `"`, true
}

// Marker is what is published for a shared reply that cannot be stored.
func (x Exchange) Marker(why Reason, head httpcache.Reply) Draft {
	d := NewMarker(x.Page, x.Old, Sign{Reason: why, Status: head.Status}, x.AsOf, head.Received).Draft()
	m := &d.meta
	m.Vary = x.kept(m.Vary)
	// It may have been turned away for want of a browser's headers, unless a stranger has been too.
	tried := x.Carries || x.Page.Rule.Declares() || x.Old != nil && x.Old.Kind == ddbmodel.KindPass && !x.Old.Personal
	m.Personal = !tried && head.Status/100 == 4 && !httpcache.Absent(head.Status)
	if byHeader, _ := storable(x.Page, head); !x.Carries || byHeader.Lifetime > 0 && why != Status {
		// Own replies may go on looking storable, and each would hint at another like this.
		if x.Old != nil && x.Old.Kind == ddbmodel.KindPass {
			m.Failure.Count = x.Old.Failure.Count
		}
		m.Failure.Count++
		m.Failure.RetryAt = m.Generated.Add(Backoff(m.Failure.Count))
	}
	return d
}

// Since returns a marker that the purges up to a number do not remove. No page can be dated so.
func (d Draft) Since(purge int64) Draft {
	if d.meta.Kind == ddbmodel.KindPass {
		d.meta.AsOf = max(d.meta.AsOf, purge)
	}
	return d
}

// Pointer is what is left at a page whose reply, d, belongs to one of its variants.
func (d Draft) Pointer(from ddbmodel.PageKey) Draft {
	m := ddbmodel.Meta{Key: from, Kind: ddbmodel.KindVary, Policy: d.meta.Policy, AsOf: d.meta.AsOf, Generated: d.meta.Generated, Vary: d.meta.Vary}
	m.Expires = m.Generated.Add(BodyLife)
	return Draft{meta: m}
}

func (x Exchange) kept(vary []string) []string {
	return slices.DeleteFunc(slices.Clone(vary), func(name string) bool { return slices.Contains(x.Forget, name) })
}

// tags returns those of a page that has this header. Data has its owner's too, so that a purge takes both.
func (x Exchange) tags(reply http.Header) []string {
	tags := append(httpcache.Tags(reply), x.Page.Rule.Tags...)
	if x.Plain.Meta != nil && x.Page.IsData() {
		tags = append(tags, route.Tags(x.Plain.Meta)...)
	}
	return route.Distinct(tags)
}

// keepsTags reports whether a 304, which need not repeat a field that was not stored, would leave a page its tags.
func (x Exchange) keepsTags(old *ddbmodel.Meta) bool {
	renewed := x.tags(old.Header)
	return !slices.ContainsFunc(old.Tags, func(tag string) bool {
		_, kept := slices.BinarySearch(renewed, tag)
		return !kept
	})
}

// storable judges a reply by its status and header alone.
func storable(p route.Page, head httpcache.Reply) (httpcache.Freshness, Reason) {
	const lostAssetLife = 2 * time.Second
	f, refusal := httpcache.Judge(head, p.Rule.Policy)
	switch location := head.Header.Get("Location"); {
	case refusal != "":
		return f, Reason(refusal)
	case p.Rule.Identity.Issues(head.Header):
		return httpcache.Freshness{}, Session
	case head.Status/100 == 3 && location != "" && p.LeadsBack(location):
		return httpcache.Freshness{}, RedirectToSelf
	case lostAsset(p, head.Status):
		return httpcache.Freshness{Lifetime: min(f.Lifetime, lostAssetLife)}, ""
	}
	return f, ""
}

// lostAsset finds a 404 that a rule would keep, though it breaks every page that
// needs the file and is likely to end with the deploy that caused it.
func lostAsset(p route.Page, status int) bool {
	return p.Rule.Declares() && httpcache.Absent(status) && isAsset(p)
}

func isAsset(p route.Page) bool {
	assets := []string{".js", ".mjs", ".css", ".wasm", ".json", ".data", ".woff", ".woff2", ".ttf", ".otf", ".eot"}
	return slices.Contains(assets, strings.ToLower(path.Ext(p.Key.Path)))
}

// newRow starts the row that follows old, which may be nil.
func newRow(p route.Page, old *ddbmodel.Meta, kind ddbmodel.Kind, asOf int64, now time.Time) ddbmodel.Meta {
	m := ddbmodel.Meta{Key: p.Key, Kind: kind, Policy: p.Rule.Version, AsOf: asOf, Generated: now, Rewritten: rewritten(old)}
	if old != nil && now.Before(old.Expires) {
		m.Vary = old.Vary // so that its variants are still found
	}
	return m
}

// expiry is when a new row goes. It stays for a day after its last use: its
// Vary, its validators and its body still save work.
func expiry(m *ddbmodel.Meta) time.Time {
	const grace = 24 * time.Hour
	life := min(m.Lifetime, BodyLife) + min(max(m.StaleWhileRevalidate, m.StaleIfError), BodyLife) + grace
	if m.Kind == ddbmodel.KindPage {
		life = min(life, m.Body.Uploaded.Add(BodyLife).Sub(m.Generated))
	}
	return m.Generated.Add(life)
}

func digest(b []byte) string {
	sum := sha256.Sum256(b)
	return base64.RawURLEncoding.EncodeToString(sum[:15])
}
