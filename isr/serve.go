package isr

import (
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/regen/regen/internal/httpcache"
	"github.com/regen/regen/internal/identity"
)

// Middleware serves visitors from stored pages, and renders those from origin.
// Every response says how it was made in X-Regen-Cache and Cache-Status.
//
// A render that may be stored is not the visitor's request: it has no
// RemoteAddr, no Host unless one is configured, and unless it is the first
// request for its URL, none of the visitor's headers or context values.
// So wrap a whole router, not one of its routes. Requests that a
// [http.ServeMux] pattern with a wildcard has already matched bypass the store.
func (c *Coordinator) Middleware(origin http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		v := visit{c: c, w: w, r: r, origin: origin}
		v.serve()
	})
}

// visit is one visitor's request.
type visit struct {
	c      *Coordinator
	w      http.ResponseWriter
	r      *http.Request
	origin http.Handler
	page   address // the plain one
}

func (v visit) serve() {
	t := v.c.site.serving(v.r.Host)
	if t == nil {
		v.refuse(http.StatusMisdirectedRequest, "unknown-host", "this host is not served here")
		return
	}
	path, query := canonicalPath(v.r.URL.EscapedPath()), escapeQuery(v.r.URL.RawQuery)
	if len(path)+len(query) > maxURL {
		v.refuse(http.StatusRequestURITooLong, "url-too-long", fmt.Sprintf("the URL is over the limit of %d bytes", maxURL))
		return
	}
	v.page = v.c.site.locate(t, path, query)

	var wishes *httpcache.Wishes
	if v.c.cfg.HonorRequestDirectives {
		wishes = new(httpcache.ParseWishes(v.r.Header))
	}
	if forward, why := v.bypass(wishes); why != "" {
		v.forward(httpcache.Outcome{Label: httpcache.Bypass, Forward: forward, Detail: why}, nil)
		return
	}

	now := v.c.now()
	s := v.c.find(v.r.Context(), v.page, v.r.Header, now, nil)
	if wishes != nil && (s.state == StateFresh || s.state == StateStale) && !wishes.Accepts(age(s.entry.meta, now), s.entry.meta.Lifetime) {
		s.state, s.reason = StateMissing, "request"
	}
	if wishes != nil && wishes.OnlyIfCached && s.state != StateFresh && s.state != StateStale {
		v.respond(http.StatusGatewayTimeout, httpcache.Outcome{Label: httpcache.Miss, Detail: "only-if-cached"}, "the page is not stored")
		return
	}
	if !v.answer(&s, now) {
		v.miss(s)
	}
}

// bypass says why a request cannot be answered from the store, if it cannot.
func (v visit) bypass(wishes *httpcache.Wishes) (forward, why string) {
	h := v.r.Header
	switch {
	case v.r.Method != http.MethodGet && v.r.Method != http.MethodHead:
		return "method", "method"
	case v.r.ContentLength != 0:
		return "bypass", "body"
	case v.page.rule.Bypass:
		return "bypass", "rule"
	case h["Authorization"] != nil:
		return "bypass", "authorization"
	case h["Upgrade"] != nil && !strings.HasPrefix(h.Get("Upgrade"), "h2"): // an offer of HTTP/2 can be ignored
		return "bypass", "upgrade"
	case !strings.HasPrefix(v.r.URL.Path, "/") || hasDotSegment(v.r.URL.Path):
		return "bypass", "path"
	case strings.Contains(strings.TrimSuffix(v.r.Pattern, "{$}"), "{"):
		return "bypass", "inside-router" // a render would lack the path's values
	case wishes != nil && wishes.NoStore:
		return "request", "no-store"
	}
	for name := range identity.Cookies(h) {
		if listed(v.c.cfg.BypassCookies, name) {
			return "bypass", "cookie"
		}
	}
	return "", ""
}

// answer serves the visitor if s needs no render first. If it does not, s says why.
func (v visit) answer(s *sighting, now time.Time) bool {
	switch s.state {
	case StateFresh:
		return v.send(s, now, httpcache.Outcome{Label: httpcache.Hit})
	case StateStale:
		if !v.send(s, now, httpcache.Outcome{Label: httpcache.Stale, Detail: s.reason}) {
			return false
		}
		if !s.down {
			v.hint(*s, "")
		}
		return true
	case StateFallback:
		return now.Before(s.entry.meta.Failure.RetryAt) && v.send(s, now, httpcache.Outcome{Label: httpcache.Stale, Detail: "origin-failed"})
	case StatePass:
		v.pass(*s, httpcache.Outcome{Label: httpcache.Bypass, Forward: "bypass", Detail: s.reason})
		return true
	default:
		return false
	}
}

// reasonBodyLost is why a page whose body S3 does not have is missing.
const reasonBodyLost = "body-lost"

// send serves s's page. If its body cannot be had, s becomes missing.
func (v visit) send(s *sighting, now time.Time, how httpcache.Outcome) bool {
	ctx, e := v.r.Context(), s.entry
	if body := e.meta.Body; body.Size > smallBody {
		if v.c.budget.hold(hurry(ctx, true), body.S3Key, body.Size) != nil {
			v.forward(httpcache.Outcome{Label: httpcache.Bypass, Forward: "bypass", Detail: "memory"}, nil)
			return true
		}
		defer v.c.budget.release(body.S3Key)
	}
	if e.response == nil {
		var err error
		if e, err = v.c.download(ctx, s.address, e); errors.Is(err, errBodyLost) {
			v.c.cfg.Logger.WarnContext(ctx, "a page's body is lost, so it is rendered again", "page", s.key.URL(), "error", err)
			s.state, s.reason = StateMissing, reasonBodyLost
			return false
		} else if err != nil {
			s.state, s.reason, s.down = StateMissing, "store-down", true
			return false
		}
	}
	var saved time.Duration
	if how.Label != httpcache.Miss {
		saved = e.meta.RenderTime
	}
	v.count(how, saved)
	e.response.Serve(v.w, v.r, now, how)
	return true
}

// refuse answers for regen itself.
func (v visit) refuse(status int, detail, text string) {
	v.respond(status, httpcache.Outcome{Label: httpcache.Bypass, Detail: detail}, text)
}

// respond sends a line of text that nobody may store.
func (v visit) respond(status int, how httpcache.Outcome, text string) {
	v.count(how, 0)
	how.Write(v.w.Header())
	v.w.Header().Set("Cache-Control", "no-store")
	http.Error(v.w, text, status)
}

func (v visit) count(how httpcache.Outcome, saved time.Duration) {
	kind := EventBypass
	switch how.Label {
	case httpcache.Hit:
		kind = EventHit
	case httpcache.Stale:
		kind = EventStale
	case httpcache.Miss:
		kind = EventMiss
	case httpcache.Bypass:
	}
	v.c.cfg.Observe(Event{Kind: kind, OriginTime: saved})
}
