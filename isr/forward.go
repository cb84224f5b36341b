package isr

import (
	"bufio"
	"context"
	"io"
	"net"
	"net/http"

	"github.com/regen/regen/ddbmodel"
	"github.com/regen/regen/internal/entity"
	"github.com/regen/regen/internal/httpcache"
	"github.com/regen/regen/internal/identity"
)

// forward gives the origin the visitor's own request, and the visitor its
// reply. Peek, if not nil, first sees the request's header and the reply's.
func (v visit) forward(how httpcache.Outcome, peek func(request http.Header, status int, h http.Header)) {
	v.count(how, 0)
	// The reply is judged by the request as it came: middleware often takes off
	// a credential that it has checked.
	r := v.r
	v.r = r.Clone(r.Context())
	w := &headerHook{ResponseWriter: v.w, before: func(status int) {
		canonicalize(v.w.Header())
		if peek != nil {
			peek(v.r.Header, status, v.w.Header())
		}
		if !httpcache.Safe(v.r.Method) {
			v.invalidate(status, v.w.Header())
		}
		v.label(how)
	}}
	if r.Header["If-Match"] != nil {
		r = r.Clone(r.Context())
		entity.RestoreIfMatch(r.Header)
	}
	v.origin.ServeHTTP(w, r)
	w.announce(http.StatusOK) // if the origin wrote nothing
}

// pass forwards a request for a page that is not stored. The origin sees the
// visitor's host and address, so its reply is never stored; but if one like it
// could be, a hint asks for an anonymous render.
func (v visit) pass(s sighting, how httpcache.Outcome) {
	var variant string
	var storable bool
	asked := v.c.now()
	v.forward(how, func(request http.Header, status int, h http.Header) {
		if s.down || s.reason == "vary" || personal(request) && !forEveryone(h) || contentLength(h) > v.c.cfg.MaxBodyBytes {
			return
		}
		if _, refusal := s.storable(httpcache.Reply{Status: status, Header: h, Requested: asked, Received: v.c.now()}); refusal == "" {
			variant, storable = s.rule.variant(s.vary(h), request)
		}
	})
	// A header cannot show that what was wrong with the body has changed.
	if storable && s.reason != "too-large" && s.reason != "unknown-encoding" {
		v.hint(s, variant)
	}
}

// relay streams an unstored reply to the visitor whose request it was. Drained
// is called when the part that had been read is no longer needed.
func (v visit) relay(rep *reply, how httpcache.Outcome, drained func()) error {
	defer rep.close()
	defer context.AfterFunc(v.r.Context(), rep.close)()
	v.count(how, 0)
	httpcache.Overlay(v.w.Header(), rep.Header)
	v.label(how)
	v.w.WriteHeader(rep.Status)
	if v.r.Method == http.MethodHead {
		return nil
	}

	w := flushingWriter{v.w, http.NewResponseController(v.w)}
	if rep.read.Len() == 0 && rep.Header["Content-Type"] != nil {
		_ = w.control.Flush() // an event stream's first event may be far off
	}
	_, err := rep.read.WriteTo(w)
	rep.forget()
	drained()
	if err == nil {
		_, err = io.Copy(w, rep.rest)
	}
	return err
}

// abortIf breaks the connection, so that a cut body does not look whole.
func abortIf(err error) {
	if err != nil {
		panic(http.ErrAbortHandler)
	}
}

// personal reports whether a request says who is asking, in one of the usual ways.
func personal(request http.Header) bool {
	for name := range request {
		if identity.Header(name) {
			return true
		}
	}
	return false
}

// label finishes the header of a reply that is not stored.
func (v visit) label(how httpcache.Outcome) {
	httpcache.Restrict(v.w.Header(), personal(v.r.Header), v.c.untaggedTTL())
	how.Write(v.w.Header())
}

// invalidate purges what an unsafe request has changed, before the visitor can
// ask for it again (RFC 9111 section 4.4, RFC 9875).
func (v visit) invalidate(status int, h http.Header) {
	ctx, tenant := hurry(context.WithoutCancel(v.r.Context()), true), v.page.tenant
	var paths, tags []ddbmodel.Target
	for _, u := range httpcache.InvalidatedURLs(v.r, status, h) {
		path := canonicalPath(u.EscapedPath())
		if a := v.c.site.locate(tenant, path, escapeQuery(u.RawQuery)); v.holdsPage(ctx, a) || a.key.Query != "" && v.holdsPage(ctx, v.c.site.locate(tenant, path, "")) {
			paths = append(paths, pathTarget(tenant.name, path))
		}
	}
	for _, tag := range httpcache.InvalidatedTags(h) {
		tags = append(tags, tagTarget(tenant.name, tag))
	}

	// Any visitor can send a POST, so its path is not passed on to a CDN, where
	// purges cost money. Tags are the origin's own choice.
	var err error
	if len(paths) > 0 {
		_, err = v.c.enter(ctx, distinct(paths), false)
	}
	if len(tags) > 0 && err == nil {
		_, err = v.c.purge(ctx, distinct(tags[:min(len(tags), maxTargets)]), false)
	}
	if err != nil {
		v.c.cfg.Logger.ErrorContext(ctx, "pages that a request changed were not purged", "page", v.page.key.URL(), "error", err)
	}
}

// holdsPage reports whether an unsafe request should purge a's path. It is
// asked so that a form or an API, where nothing is stored, costs no writes.
func (v visit) holdsPage(ctx context.Context, a address) bool {
	if a.rule.Bypass || a.rule.declares() || len(a.key.URL()) > maxURL {
		return false
	}
	// What a rule keys on leaves no trace on the plain page, which may be stored alone too.
	variant, ok := a.rule.variant(nil, v.r.Header)
	return ok && variant != "" && v.holdsRow(ctx, a.withVariant(variant)) || v.holdsRow(ctx, a)
}

// holdsRow is holdsPage for one row.
func (v visit) holdsRow(ctx context.Context, a address) bool {
	s, state, err := v.c.look(ctx, a, ddbmodel.Parts{Lock: true, Head: true})
	if err != nil {
		// This instance, at least, must not serve its copy. Whether others have one
		// is unknown, so the purge is tried, and its failure logged.
		v.c.memory.update(a.key, func(*entry) *entry { return nil })
		return true
	}
	switch {
	case v.c.now().Before(state.LeaseExpires):
		return true // a render in flight may have read the old content
	case s.entry == nil:
		return false
	case len(s.entry.meta.Vary) > 0:
		return true // its variants may be newer than it is
	}
	return s.state != StateMissing && s.state != StatePass
}

// headerHook calls before just before a header is sent.
type headerHook struct {
	http.ResponseWriter
	before func(status int) // nil once called
}

func (w *headerHook) announce(status int) {
	if before := w.before; before != nil {
		w.before = nil
		before(status)
	}
}

func (w *headerHook) WriteHeader(status int) {
	if status >= http.StatusOK || status == http.StatusSwitchingProtocols {
		w.announce(status)
	}
	w.ResponseWriter.WriteHeader(status)
}

func (w *headerHook) Write(p []byte) (int, error) {
	w.announce(http.StatusOK)
	return w.ResponseWriter.Write(p)
}

func (w *headerHook) Flush() {
	w.announce(http.StatusOK)
	_ = http.NewResponseController(w.ResponseWriter).Flush() // http.Flusher has no way to fail
}

func (w *headerHook) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	w.announce(http.StatusSwitchingProtocols)
	return http.NewResponseController(w.ResponseWriter).Hijack()
}

func (w *headerHook) Unwrap() http.ResponseWriter { return w.ResponseWriter }

// flushingWriter sends on each write at once, where the server can.
type flushingWriter struct {
	w       io.Writer
	control *http.ResponseController
}

func (f flushingWriter) Write(p []byte) (int, error) {
	n, err := f.w.Write(p)
	_ = f.control.Flush() // a broken connection fails the next write
	return n, err
}
