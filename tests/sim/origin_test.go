package sim

import (
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/regen/regen/ddbmodel"
	"github.com/regen/regen/isr"
	"github.com/regen/regen/tests/sim/fakeaws"
)

// A pageKind is one way in which an origin treats a URL. Every page greets the
// visitor whose cookie or credentials it was asked with.
type pageKind struct {
	path            string
	cacheControl    string
	lifetime, stale time.Duration // what that, or a rule, comes to; no lifetime if it is never stored
	validators      bool
	varies          bool // on Accept-Language
	setsCookie      bool
	fickle          bool // every second version is private
}

var rules = []isr.Rule{{Match: "/blog/**", Revalidate: 3 * time.Second}}

var pageKinds = []pageKind{
	{path: "/news", cacheControl: "s-maxage=2, stale-while-revalidate=600", lifetime: 2 * time.Second, stale: 10 * time.Minute, validators: true},
	{path: "/blog/a", lifetime: 3 * time.Second, stale: 7 * day, setsCookie: true},
	{path: "/docs/a", cacheControl: "s-maxage=3600, stale-while-revalidate=86400", lifetime: time.Hour, stale: day},
	{path: "/docs/b", cacheControl: "s-maxage=31536000", lifetime: 15 * day, validators: true}, // until its body is old
	{path: "/shop", cacheControl: "public, s-maxage=5, stale-while-revalidate=600", lifetime: 5 * time.Second, stale: 10 * time.Minute},
	{path: "/price", cacheControl: "s-maxage=3, stale-if-error=600", lifetime: 3 * time.Second},
	{path: "/hello", cacheControl: "s-maxage=4, stale-while-revalidate=600", lifetime: 4 * time.Second, varies: true},
	{path: "/draft", cacheControl: "s-maxage=4, stale-while-revalidate=600", fickle: true},
	{path: "/account", cacheControl: "private, no-store", setsCookie: true},
}

var languages = []string{"", "de", "fr"}

// A page is a URL of the origin.
type page struct {
	pageKind
	version int
	pks     []string
}

func (pg *page) tag() string { return "tag" + pg.path }

func (pg *page) public() bool { return strings.HasPrefix(pg.cacheControl, "public") }

func (pg *page) partitions() []string {
	for _, language := range languages[len(pg.pks):] {
		key := ddbmodel.PageKey{Path: pg.path}
		if language != "" {
			key.Variant = url.Values{"Accept-Language": {language}}.Encode()
		}
		pg.pks = append(pg.pks, string(key.Partition()))
	}
	return pg.pks
}

// A render is one request that reached the origin.
type render struct {
	id           int
	page         *page
	version      int
	language     string
	user         string
	credentials  bool   // the user is named by Authorization
	actor        *actor // for whom, or behind whose visit
	forwarded    bool   // it is the visitor's own request, which regen only passes on
	varyExpired  bool   // it is of a variant, and the row that led to that has expired
	fault        fault
	began, ended time.Time
}

const renderHeader = "Render"

func (r *render) variant() string { return r.page.path + r.language }

func (r *render) body() string {
	return fmt.Sprintf("%s version %d for %q.", r.variant(), r.version, r.user)
}

// personal reports whether the reply is for its own visitor alone.
func (r *render) personal() bool { return r.user != "" && !r.page.public() }

func (r *render) String() string { return fmt.Sprintf("render %d", r.id) }

// render returns the render of an id, or nil.
func (w *world) render(id int) *render {
	if id < 1 || id > len(w.renders) {
		return nil
	}
	return w.renders[id-1]
}

// renderIn returns the id of the render that a META holds, or 0.
func renderIn(meta fakeaws.Item) int {
	_, rest, _ := strings.Cut("\n"+meta.Text("headers"), "\n"+renderHeader+": ")
	rest, _, _ = strings.Cut(rest, "\n")
	id, _ := strconv.Atoi(rest) // 0 for a marker
	return id
}

// variantOf names the variant that a META is for, as [render.variant] does.
func variantOf(meta fakeaws.Item) string {
	return meta.Text("url") + strings.TrimPrefix(meta.Text("variant"), "Accept-Language=")
}

// origin returns the origin as an actor reaches it. It reads its content when a
// request arrives, and takes a while to answer.
func (w *world) origin(a *actor) http.Handler {
	p := a.process
	return http.HandlerFunc(func(rw http.ResponseWriter, req *http.Request) {
		if req.Method == http.MethodPost {
			rw.WriteHeader(http.StatusNoContent)
			return
		}
		r := &render{actor: a, forwarded: req.RemoteAddr != "", user: req.Header.Get("Cookie") + req.Header.Get("Authorization")}
		r.credentials = req.Header["Authorization"] != nil
		language, path := req.Header.Get("Accept-Language"), req.URL.Path
		var over, left bool
		end := func(wake func(), d time.Duration, early bool) {
			p.after(d, func() {
				if !over {
					over, left, r.ended = true, early, time.Now()
					wake()
				}
			})
		}
		begin := func(wake func()) {
			p.after(0, func() {
				if !over {
					end(wake, w.beginRender(r, path, language), false)
				}
			})
		}
		leave := func(wake func()) { end(wake, 0, true) }
		if !w.park(req.Context(), p.ctx.Done(), a.name+" origin", begin, leave) || left {
			panic(http.ErrAbortHandler)
		}
		r.write(rw, req)
	})
}

// beginRender fills in r, and returns how long it takes.
func (w *world) beginRender(r *render, path, language string) time.Duration {
	for _, pg := range w.site {
		if pg.path == path {
			r.page, r.version = pg, pg.version
		}
	}
	if r.page.varies {
		plain := w.stored[path]
		r.language, r.varyExpired = language, language != "" && plain != nil && plain.Int("ttl") <= time.Now().Unix()
	}
	r.id, r.began = len(w.renders)+1, time.Now()
	for _, f := range []fault{originError, originCut, originSilent} {
		if r.fault == "" && w.strikes(f) {
			r.fault = f
		}
	}
	w.logf(path, "%s begins %v: %s %s", r.actor.name, r, r.body(), r.fault)
	w.checkOneRender(r)
	w.checkClosed(r.actor)
	w.renders, r.actor.renders = append(w.renders, r), append(r.actor.renders, r)

	switch {
	case r.fault == originSilent:
		return 2 * w.renderTimeout()
	case w.rates != nil && w.dice.chance(0.1):
		return w.dice.between(w.lease/2, 3*w.lease/2) // it takes a heartbeat
	}
	return w.dice.between(time.Millisecond, pick(w.dice, 20*time.Millisecond, 400*time.Millisecond))
}

func (r *render) write(w http.ResponseWriter, req *http.Request) {
	pg, h, body := r.page, w.Header(), r.body()
	h.Set(renderHeader, strconv.Itoa(r.id))
	if r.fault == originError || r.fault == originSilent {
		http.Error(w, body, http.StatusInternalServerError)
		return
	}
	h.Set("Content-Type", "text/plain")
	h.Set("Cache-Tag", pg.tag())
	if pg.fickle && r.version%2 == 0 {
		h.Set("Cache-Control", "private")
	} else if pg.cacheControl != "" {
		h.Set("Cache-Control", pg.cacheControl)
	}
	if pg.varies {
		h.Set("Vary", "Accept-Language")
	}
	if pg.setsCookie {
		h.Set("Set-Cookie", "session="+strconv.Itoa(r.id))
	}
	if pg.validators {
		h.Set("Etag", fmt.Sprintf(`"%d%x"`, r.version, r.user))
		if req.Header.Get("If-None-Match") == h.Get("Etag") {
			w.WriteHeader(http.StatusNotModified)
			return
		}
	}
	if r.fault == originCut {
		_, _ = w.Write([]byte(body[:len(body)/2]))
		panic(http.ErrAbortHandler)
	}
	_, _ = w.Write([]byte(body))
}
