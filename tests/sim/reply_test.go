package sim

import (
	"cmp"
	"fmt"
	"hash/crc32"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"
)

// renderHeader holds the id of the render that a reply came from.
const renderHeader = "Render"

// read notes all of a request that shapes its reply.
func (r *render) read(req *http.Request, pg *page) {
	r.page, r.version, r.agent = pg, pg.version, req.UserAgent()
	if value := req.URL.Query().Get(keptParameter); value != "" {
		r.query = keptParameter + "=" + value
	}
	if pg.translated != never {
		r.language = req.Header.Get("Accept-Language")
	}
	seen := []string{req.RemoteAddr, req.Host, req.URL.RawQuery}
	for _, values := range req.Header {
		seen = append(seen, values...)
	}
	seen = slices.DeleteFunc(seen, func(s string) bool { return !tellsOfAVisitor(s) })
	slices.Sort(seen)
	r.traces = strings.Join(seen, " ")
}

func (r *render) isPrivate() bool    { return r.private.in(r.version) }
func (r *render) isTranslated() bool { return r.translated.in(r.version) }

// suits reports whether the reply is the one for a variant.
func (r *render) suits(v variant) bool {
	return r.untranslated() == v.untranslated() && (r.language == v.language || !r.isTranslated())
}

// body greets whoever the request told of, whatever its header will say about
// sharing it.
func (r *render) body() string {
	if r.path == releasePath {
		return r.build
	}
	edition, language := r.version, ""
	if r.private == atTimes {
		edition = (r.version + 1) / 2 // so it can turn private in a 304
	}
	if r.isTranslated() {
		language = r.language
	}
	return fmt.Sprintf("%s%s edition %d in %q for %q.", r.build, r.url(), edition, language, r.traces)
}

func (r *render) etag() string { return fmt.Sprintf(`"%x"`, crc32.ChecksumIEEE([]byte(r.body()))) }

func (r *render) statusFor(req *http.Request) int {
	switch {
	case r.fault == originError, r.fault == originSilent:
		return http.StatusInternalServerError
	case r.mislaid():
		return http.StatusNotFound
	case r.refuses == crawlers && r.agent == crawler, r.refuses == otherAddresses && !r.own:
		return http.StatusForbidden
	case r.validators && req.Header.Get("If-None-Match") == r.etag():
		return http.StatusNotModified
	case r.page.status == 0 && req.Header.Get("Range") == someBytes:
		return http.StatusPartialContent
	}
	return cmp.Or(r.page.status, http.StatusOK)
}

// reply sends the reply, and calls pause in the middle of a slow one.
func (r *render) reply(w http.ResponseWriter, req *http.Request, pause func()) {
	h, body := w.Header(), r.body()
	h.Set(renderHeader, strconv.Itoa(r.id))
	if r.named {
		h.Set("Regen-Release", r.build)
	}
	if r.status == http.StatusInternalServerError || r.mislaid() {
		http.Error(w, body, r.status)
		return
	}
	r.describe(h)
	if r.status == http.StatusPartialContent {
		h.Set("Content-Range", fmt.Sprintf("bytes %d-%d/%d", firstByte, len(body)-1, len(body)))
		body = body[firstByte:]
	}
	if r.sized && r.status != http.StatusNotModified {
		h.Set("Content-Length", strconv.Itoa(len(body)))
	}
	w.WriteHeader(r.status)
	if r.status == http.StatusNotModified || req.Method == http.MethodHead {
		return
	}

	half := len(body) / 2
	io.WriteString(w, body[:half])
	if r.pause > 0 {
		_ = http.NewResponseController(w).Flush() // the next write fails too
		pause()
	}
	switch {
	case r.fault != originCut:
		io.WriteString(w, body[half:])
	case !r.sized: // or else its length tells
		panic(http.ErrAbortHandler)
	}
}

// describe sets the fields that say how the page may be kept.
func (r *render) describe(h http.Header) {
	h.Set("Content-Type", "text/plain")
	h.Set("Accept-Ranges", "bytes")
	h.Set("Cache-Tag", r.tag())
	if r.isPrivate() {
		h.Set("Cache-Control", "private")
	} else if r.cacheControl != "" {
		h.Set("Cache-Control", r.cacheControl)
	}
	if r.isTranslated() && !r.ruled {
		h.Add("Vary", "Accept-Language")
	}
	if r.forMembers {
		h.Add("Vary", "Cookie")
	}
	if r.setsCookie {
		h.Set("Set-Cookie", newSession+strconv.Itoa(r.id))
	}
	if r.validators {
		h.Set("Etag", r.etag())
	}
}
