package entity

import (
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/regen/regen/internal/httpcache"
)

// A Page is all that is needed to answer a visitor from the store.
type Page struct {
	Status int
	// Header is as httpcache.StoredHeader returns it.
	Header http.Header
	// ETag is the plain body's entity tag: quoted, and maybe weak.
	ETag      string
	Body      Body
	Freshness httpcache.Freshness
	// Received is when the page was Freshness.Age old.
	Received time.Time
	// Ruled is set if a rule, not the origin, declared Freshness.
	Ruled bool
	// CDNTTL, unless zero, caps how long a shared cache in front may serve the page.
	CDNTTL time.Duration
}

// A Response is a Page made ready to serve any number of visitors at once.
//
// It hands the same header lines to all of them. Those slices have no spare capacity,
// so Header.Set and Header.Add on one visitor's response do not reach another's.
type Response struct {
	page   Page
	common []field          // the same in every answer
	coded  [codings][]field // those of one coding
	etags  [codings]string
	latest atomic.Pointer[moment]
}

type field struct {
	name  string
	lines []string
}

// A moment holds the fields that change as a page ages, for one second of its life.
type moment struct {
	age     time.Duration
	stale   bool
	fields  []field
	written [codings]atomic.Pointer[[]byte] // for a [Wire], as they are asked for
}

// Prepare does once the work that every answer from a page shares.
func Prepare(p Page) *Response {
	h := http.Header{"Content-Type": nil} // a nil entry keeps net/http from guessing one
	maps.Copy(h, p.Header)
	// Caches in front work out an age from Date too, so a rule's page is dated as the rule counts.
	if p.Ruled || h.Get("Date") == "" {
		h.Set("Date", p.Received.Add(-p.Freshness.Age).UTC().Format(http.TimeFormat))
	}
	if len(p.Body.parts[gzipped]) > 0 {
		h["Vary"] = withMember(h["Vary"], "Accept-Encoding")
	}
	if p.Status == http.StatusOK {
		h.Set("Accept-Ranges", "bytes")
	}
	p.Header = h

	r := &Response{page: p}
	for name, lines := range h {
		if !httpcache.Directs(name) && !httpcache.DescribesBytes(name) && name != "Etag" {
			r.common = append(r.common, field{name, slices.Clip(lines)})
		}
	}
	for c := range codings {
		if c == identity || len(p.Body.parts[c]) > 0 {
			r.prepareCoding(c)
		}
	}
	return r
}

func (r *Response) prepareCoding(c coding) {
	add := func(name, value string) { r.coded[c] = append(r.coded[c], field{name, []string{value}}) }
	if r.page.Status != http.StatusNoContent {
		add("Content-Length", strconv.Itoa(r.page.Body.length(c)))
	}
	if c != identity {
		add("Content-Encoding", codingNames[c])
	}
	for name, lines := range r.page.Header {
		if c == identity && httpcache.DescribesBytes(name) {
			r.coded[c] = append(r.coded[c], field{name, slices.Clip(lines)})
		}
	}
	if etag := r.page.ETag; etag != "" {
		r.etags[c] = codedTag(etag, c)
		add("Etag", r.etags[c])
	}
}

// withMember returns a list field as one line that includes member.
func withMember(lines []string, member string) []string {
	list := strings.Join(lines, ", ")
	for m := range strings.SplitSeq(list, ",") {
		if strings.EqualFold(strings.TrimSpace(m), member) {
			return []string{list}
		}
	}
	return []string{strings.Join(append(slices.Clip(lines), member), ", ")}
}

// Serve answers a GET or HEAD at the time now: in the coding that the visitor prefers, or with
// 304, 206 or 416 as its conditions and range demand. If o is labelled Stale, caches in front
// are told that the page is stale whatever its age.
func (r *Response) Serve(w http.ResponseWriter, req *http.Request, now time.Time, o httpcache.Outcome) {
	ok := r.page.Status == http.StatusOK
	ranged := ok && WantsRange(req) && r.page.Body.length(identity) > 0
	c := identity // ranges are of the plain body
	if !ranged && len(r.coded[gzipped]) > 0 {
		c = r.page.Body.negotiate(req.Header["Accept-Encoding"])
	}

	m := r.at(now, o.Label == httpcache.Stale)
	unchanged := ok && httpcache.NotModified(req.Header, r.etags[c], r.page.Header)
	if wire, takes := w.(Wire); takes && o == plainHit && !unchanged && !ranged {
		wire.Send(r.page.Status, r.written(m, c), r.content(req, c))
		return
	}
	h := w.Header()
	r.describe(h, m, c, o)

	switch {
	case unchanged:
		// RFC 9110 §15.4.5. Content-Type is left for net/http to drop: Lambda's front ends
		// give a reply without one a default, which a cache in front may then adopt.
		for _, name := range [...]string{"Content-Length", "Content-Encoding", "Content-Language"} {
			delete(h, name)
		}
		w.WriteHeader(http.StatusNotModified)
	case ranged:
		r.serveRange(w, req)
	default:
		w.WriteHeader(r.page.Status)
		if body := r.content(req, c); len(body) > 0 {
			_, _ = w.Write(body) // an error means that the visitor has left
		}
	}
}

func (r *Response) content(req *http.Request, c coding) []byte {
	if req.Method == http.MethodHead {
		return nil
	}
	return r.page.Body.part(c)
}

// describe adds the fields of one answer to h.
func (r *Response) describe(h http.Header, m *moment, c coding, o httpcache.Outcome) {
	outerVary := h["Vary"] // set by middleware around regen, such as for CORS
	for _, fields := range [...][]field{r.common, r.coded[c], m.fields} {
		for _, f := range fields {
			h[f.name] = f.lines
		}
	}
	if len(outerVary) > 0 {
		h["Vary"] = slices.Concat(outerVary, r.page.Header["Vary"])
	}
	o.Write(h)
}

// at returns Age and the cache directives as of now. They are worked out once a second.
func (r *Response) at(now time.Time, stale bool) *moment {
	p := &r.page
	age := p.Freshness.Age + max(now.Sub(p.Received), 0)
	stale = stale || age >= p.Freshness.Lifetime
	age = age.Truncate(time.Second)
	if m := r.latest.Load(); m != nil && m.age == age && m.stale == stale {
		return m
	}
	fields := []field{{"Age", []string{strconv.FormatInt(int64(age/time.Second), 10)}}}
	serving := httpcache.Serving{Freshness: p.Freshness, Age: age, Stale: stale, Ruled: p.Ruled, CDNTTL: p.CDNTTL}
	for name, lines := range httpcache.Downstream(p.Header, serving) {
		fields = append(fields, field{name, lines})
	}
	m := &moment{age: age, stale: stale, fields: fields}
	r.latest.Store(m)
	return m
}
