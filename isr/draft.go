package isr

import (
	"context"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/regen/regen/ddbmodel"
	"github.com/regen/regen/internal/entity"
	"github.com/regen/regen/internal/httpcache"
	"github.com/regen/regen/internal/identity"
)

// passLife is how long a marker sends requests straight to the origin.
const passLife = 2 * time.Minute

// Replies that call for another request.
var (
	errPersonal    = errors.New("the reply is for the visitor whose cookies it was rendered with")
	errUnconfirmed = errors.New("the 304 is about a body other than the stored one")
)

// draft is a generation that has yet to be published.
type draft struct {
	meta    ddbmodel.Meta
	body    entity.Body
	hasBody bool // a marker has none, and a renewal has not fetched its own
	isNew   bool // S3 does not have it
}

// draft turns r.reply, the answer to req, into a page or a marker.
func (r *renderer) draft(ctx context.Context, req *http.Request, old *ddbmodel.Meta) (*draft, error) {
	head := r.reply.Reply
	if httpcache.Failed(head.Status) {
		return nil, fmt.Errorf("status %d", head.Status)
	}
	renewed := head.Status == http.StatusNotModified && r.canReuse(old) && (req.Header["If-None-Match"] != nil || req.Header["If-Modified-Since"] != nil)
	if renewed {
		if !httpcache.Confirms(old.Header, head.Header) {
			return nil, errUnconfirmed
		}
		head.Status, head.Header = old.Status, httpcache.Renew(old.Header, head.Header)
	}

	freshness, refusal := r.storable(head)
	if refusal != "" {
		return r.marker(refusal, old), nil
	}
	// A members' page often has s-maxage and no Vary, so storable is not enough.
	if r.asSent && personal(req.Header) && !forEveryone(head.Header) {
		return nil, errPersonal
	}

	d := &draft{meta: r.newMeta(ddbmodel.KindPage)}
	m := &d.meta
	m.Generated, m.Status, m.Header, m.Vary = head.Received, head.Status, httpcache.StoredHeader(head.Header), r.vary(head.Header)
	m.Tags = distinct(slices.Concat(httpcache.Tags(head.Header), r.rule.Tags))
	m.Lifetime, m.InitialAge, m.MustRevalidate = freshness.Lifetime, freshness.Age, freshness.MustRevalidate || r.rule.MaxStale < 0
	m.StaleWhileRevalidate, m.StaleIfError = freshness.StaleWhileRevalidate, freshness.StaleIfError

	if renewed {
		m.Body, m.ETag = old.Body, old.ETag
	} else if refusal, err := r.addBody(ctx, d, old); err != nil {
		return nil, err
	} else if refusal != "" {
		return r.marker(refusal, old), nil
	}
	m.Expires = expiry(m)
	return d, nil
}

// storable judges a reply by its status and header alone.
func (a address) storable(head httpcache.Reply) (f httpcache.Freshness, refusal string) {
	if f, refusal = httpcache.Judge(head, a.rule.policy); refusal == "" && a.redirectsToItself(head) {
		refusal = "redirect-to-self"
	}
	return f, refusal
}

// forEveryone reports whether a reply says that who asked had no part in it.
func forEveryone(h http.Header) bool {
	return httpcache.Public(h) && !slices.ContainsFunc(httpcache.Vary(h), identity.Header)
}

// redirectsToItself finds a redirect that would loop once stored, as one to the
// same page with a parameter that is not in the key does.
func (a address) redirectsToItself(head httpcache.Reply) bool {
	location := head.Header.Get("Location")
	if head.Status/100 != 3 || location == "" {
		return false
	}
	to, err := a.url().Parse(location)
	if err != nil {
		return true
	}
	// Where the site's own name is not known, any host may be it.
	sameHost := to.Host == "" || a.tenant.addr == "" || hostname(to.Host) == hostname(a.tenant.addr)
	return sameHost && canonicalPath("/"+strings.TrimPrefix(to.EscapedPath(), "/")) == a.key.Path && a.rule.query(escapeQuery(to.RawQuery)) == a.key.Query
}

// vary returns the headers that a reply's page varies on: those that it names,
// and those that led to it.
func (a address) vary(h http.Header) []string {
	vary := slices.AppendSeq(httpcache.Vary(h), maps.Keys(variantHeader(a.key.Variant)))
	if slices.Contains(vary, "Rsc") {
		// Next.js checks _rsc against this header too, and does not always say so.
		vary = append(vary, "Next-Url")
	}
	return distinct(vary)
}

func (r *renderer) newMeta(kind ddbmodel.Kind) ddbmodel.Meta {
	return ddbmodel.Meta{Key: r.key, Kind: kind, Policy: r.rule.version, Generated: r.c.now()}
}

// marker keeps the old row's Vary, so that its variants are still found. It
// learns none, or each variant of a dynamic page would need a marker too.
func (r *renderer) marker(reason string, old *ddbmodel.Meta) *draft {
	m := r.newMeta(ddbmodel.KindPass)
	m.Reason, m.Lifetime, m.Status, m.Tags = reason, passLife, r.reply.Status, r.rule.Tags
	if old != nil {
		m.Vary = old.Vary
	}
	if !r.asSent {
		// Visitors' own requests may get storable replies where this one did not,
		// and each would hint at another like it.
		m.Failure.RetryAt = m.Generated.Add(r.c.cfg.Lease)
	}
	m.Expires = expiry(&m)
	return &draft{meta: m}
}

// addBody reads the reply's body into d, or says why it cannot be stored.
func (r *renderer) addBody(ctx context.Context, d *draft, old *ddbmodel.Meta) (refusal string, err error) {
	m, key := &d.meta, objectKey(r.key, r.c.token())
	plain, err := r.readBody(ctx, key)
	switch {
	case errors.Is(err, entity.ErrTooLarge):
		return "too-large", nil
	case errors.Is(err, entity.ErrUnknownEncoding):
		return "unknown-encoding", nil
	case errors.Is(err, errNoMemory):
		return "", err
	case err != nil:
		r.close() // half a reply is no use to a visitor either
		return "", err
	}
	if _, typed := r.reply.Header["Content-Type"]; !typed && len(plain) > 0 && m.Header.Get("X-Content-Type-Options") == "" {
		m.Header.Set("Content-Type", http.DetectContentType(plain)) // as net/http would
	}

	d.body, d.hasBody = entity.Encode(plain, m.Header), true
	size := int64(len(d.body.Bytes()))
	r.c.budget.shrink(key, size)
	m.Body = ddbmodel.Body{S3Key: key, Digest: digest(d.body.Bytes()), Size: size, Uploaded: m.Generated}
	if r.canReuse(old) && old.Body.Digest == m.Body.Digest {
		m.Body = old.Body
	} else {
		d.isNew = true
	}

	// The origin's own ETag keeps visitors' If-Match working, unless it belongs
	// to an encoding that is not kept.
	if m.ETag = m.Header.Get("Etag"); !isETag(m.ETag) || r.reply.Header.Get("Content-Encoding") != "" {
		m.ETag = `"` + digest(plain) + `"`
	}
	r.reply.forget()
	return "", nil
}

// readBody returns the reply's decoded body. One that proves large is read on
// only when the budget has room for all that it could be.
func (r *renderer) readBody(ctx context.Context, key string) ([]byte, error) {
	encoding, declared := strings.Join(r.reply.Header["Content-Encoding"], ","), contentLength(r.reply.Header)
	read := func(limit int64) ([]byte, error) {
		if declared > limit {
			return nil, entity.ErrTooLarge
		}
		if err := r.reply.readUpTo(limit); err != nil {
			return nil, err
		}
		if !r.reply.whole {
			return nil, entity.ErrTooLarge
		}
		return entity.Decode(encoding, r.reply.read.Bytes(), limit)
	}
	limit := r.c.cfg.MaxBodyBytes
	plain, err := read(min(smallBody, limit))
	if !errors.Is(err, entity.ErrTooLarge) || limit <= smallBody || declared > limit {
		return plain, err
	}
	room := limit
	if declared > 0 && encoding == "" {
		room = declared
	}
	if err := r.c.budget.hold(ctx, key, room); err != nil {
		return nil, err
	}
	r.holding = key
	return read(limit)
}

func digest(b []byte) string {
	sum := sha256.Sum256(b)
	return base64.RawURLEncoding.EncodeToString(sum[:15])
}

func isETag(s string) bool {
	s = strings.TrimPrefix(s, "W/")
	return len(s) >= 2 && s[0] == '"' && s[len(s)-1] == '"' &&
		every(s[1:len(s)-1], func(b byte) bool { return b > ' ' && b < 0x7f && b != '"' })
}
