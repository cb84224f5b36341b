//go:build bench

package bench

import (
	"cmp"
	"fmt"
	"hash/fnv"
	"io"
	"log/slog"
	"math/rand/v2"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/regen/regen/internal/stats"
	"github.com/regen/regen/isr"
)

const smallPage, largePage = 6 << 10, 100 << 10

// prose returns text that compresses about as well as a web page: to a third or a quarter.
func prose(size int) string {
	dice := rand.New(rand.NewPCG(1, 1))
	words := rand.NewZipf(dice, 1.3, 2, 2000)
	var b strings.Builder
	for b.Len() < size {
		b.WriteString(strconv.FormatUint((words.Uint64()+1)*2654435761%(36*36*36*36*36), 36) + " ")
	}
	return b.String()[:size]
}

var filler = prose(largePage)

// An origin answers any path under the headers of a Next.js ISR page.
type origin struct {
	lifetime, delay time.Duration
	changes         float64                // the share of renders that change the body
	tags            int                    // of each page, in Cache-Tag
	size            int                    // smallPage by default
	private         func(path string) bool // if set, picks the pages that no cache may keep

	renders  atomic.Int64
	mu       sync.Mutex
	dice     rand.PCG
	versions map[string]int
}

func (o *origin) version(path string) int {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.versions == nil {
		o.versions = map[string]int{}
	}
	if rand.New(&o.dice).Float64() < o.changes {
		o.versions[path]++
	}
	return o.versions[path]
}

func (o *origin) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	const year = 365 * 24 * time.Hour
	o.renders.Add(1)
	time.Sleep(o.delay)
	title, sum := fmt.Sprintf("<h1>%s, version %d</h1>", r.URL.Path, o.version(r.URL.Path)), fnv.New64()
	io.WriteString(sum, title)

	h := w.Header()
	h.Set("Cache-Control", fmt.Sprintf("s-maxage=%.0f, stale-while-revalidate=%.0f", o.lifetime.Seconds(), (year-o.lifetime).Seconds()))
	h.Set("Content-Type", "text/html; charset=utf-8")
	h.Set("Date", time.Now().UTC().Format(http.TimeFormat))
	h.Set("Etag", `"`+strconv.FormatUint(sum.Sum64(), 36)+`"`)
	h.Set("Vary", "rsc, next-router-state-tree, next-router-prefetch, next-router-segment-prefetch, Accept-Encoding")
	h.Set("X-Nextjs-Cache", "HIT")
	h["X-Nextjs-Prerender"] = []string{"1", "1"}
	h.Set("X-Nextjs-Stale-Time", "300")
	h.Set("X-Powered-By", "Next.js")
	h.Set("Content-Length", strconv.Itoa(cmp.Or(o.size, smallPage)))
	if o.private != nil && o.private(r.URL.Path) {
		h.Set("Cache-Control", "private, no-cache, no-store, max-age=0, must-revalidate")
	}
	for i := range o.tags {
		h.Add("Cache-Tag", tagName(sum.Sum64()+uint64(i)))
	}
	if r.Header.Get("If-None-Match") == h.Get("Etag") {
		w.WriteHeader(http.StatusNotModified)
		return
	}
	io.WriteString(w, title+filler[len(title):cmp.Or(o.size, smallPage)])
}

// tagName picks one of a site's 1,000 tags.
func tagName(n uint64) string { return fmt.Sprint("tag-", n%1000) }

func pagePath(n int) string { return "/articles/a-title-of-the-usual-length-" + strconv.Itoa(n) }

// An instance is a coordinator and its counters, wired as on Lambda.
type instance struct {
	*isr.Coordinator
	*client
	site  http.Handler
	stats *stats.Counter
}

func newInstance(t testing.TB, c *client, o *origin, memoryBytes int64) *instance {
	return newWatchedInstance(t, c, o, memoryBytes, slog.New(slog.DiscardHandler))
}

func newWatchedInstance(t testing.TB, c *client, o *origin, memoryBytes int64, log *slog.Logger, observers ...func(isr.Event)) *instance {
	in := &instance{client: c, stats: stats.New(stats.Config{DynamoDB: c, Table: "regen"})}
	var err error
	in.Coordinator, err = isr.New(isr.Config{
		DynamoDB: c, S3: c, Bucket: "pages", SQS: c, QueueURL: "queue", MemoryBytes: memoryBytes,
		Logger: log,
		Observe: func(e isr.Event) {
			in.stats.Observe(e)
			for _, observe := range observers {
				observe(e)
			}
			if e.Kind == isr.EventStoreError || e.Kind == isr.EventRenderFailure || e.Kind == isr.EventBypass && o.private == nil {
				t.Errorf("a %s, in a run that has no faults", e.Kind)
			}
		},
	})
	check(t, err)
	in.site = in.Middleware(o)
	return in
}

// A reply is what a visitor got, less its body.
type reply struct {
	header http.Header
	size   int
	at     time.Time // when the body began
}

func (r *reply) Header() http.Header { return r.header }
func (r *reply) WriteHeader(int)     {}
func (r *reply) cache() string       { return r.header.Get("X-Regen-Cache") }

func (r *reply) Write(p []byte) (int, error) {
	if r.size == 0 {
		r.at = time.Now()
	}
	r.size += len(p)
	return len(p), nil
}

var noHeader = http.Header{}

// visit asks for a page, and checks that all of it came.
func (in *instance) visit(t testing.TB, path string) *reply {
	r := &reply{header: make(http.Header, 16)}
	u := new(url.URL)
	u.Path, u.RawQuery, _ = strings.Cut(path, "?")
	in.site.ServeHTTP(r, &http.Request{Method: http.MethodGet, URL: u, Header: noHeader, Body: http.NoBody})
	if r.size != smallPage {
		t.Errorf("%s has %d bytes: %v", path, r.size, r.header)
	}
	return r
}

// expect visits a page, and checks how it was answered.
func (in *instance) expect(t testing.TB, path, cache string) *reply {
	t.Helper()
	r := in.visit(t, path)
	if r.cache() != cache {
		t.Errorf("%s is a %s, not a %s", path, r.cache(), cache)
	}
	return r
}

// consume works through the messages that are in the queue.
func (in *instance) consume(t testing.TB, o *origin) {
	for _, m := range in.queue.Take() {
		if err := in.Consume(t.Context(), isr.Message(m), o); err != nil {
			t.Error(err)
		}
	}
}
