//go:build sites

package sites

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/regen/regen/internal/awstest"
	"github.com/regen/regen/tests/internal/proc"
)

const (
	nextPurgeToken = "the-purge-token-of-a-test-site"
	nextPurgeLag   = 300 * time.Millisecond
)

// A balancer sends each request to the next of its backends. With none it hangs up.
type balancer struct {
	*httptest.Server

	mu       sync.Mutex
	backends []string
	turn     int
	open     atomic.Int32
}

func newBalancer(t *testing.T) *balancer {
	b := new(balancer)
	b.Server = httptest.NewServer(b)
	t.Cleanup(b.Close)
	return b
}

func (b *balancer) use(backends ...string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.backends = backends
}

func (b *balancer) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	b.open.Add(1)
	defer b.open.Add(-1)
	b.mu.Lock()
	backends := b.backends
	b.turn++
	turn := b.turn
	b.mu.Unlock()
	if len(backends) == 0 {
		panic(http.ErrAbortHandler)
	}
	to, _ := url.Parse(backends[turn%len(backends)])
	proxy := httputil.NewSingleHostReverseProxy(to)
	proxy.ErrorHandler = func(w http.ResponseWriter, _ *http.Request, _ error) { w.WriteHeader(http.StatusBadGateway) }
	proxy.ServeHTTP(w, r)
}

// A nextFleet is two regens on one table, in front of instances of Next.js with the adapter.
type nextFleet struct {
	app     *nextApp
	cms     *cms
	origin  *balancer // of the instances
	api     *balancer // of the regens' control APIs
	regens  []*proc.Regen
	servers []*nextServer
	edits   int
}

// newNextFleet starts the regens, and no instance.
func newNextFleet(t *testing.T, app *nextApp) *nextFleet {
	t.Helper()
	app.dir(t)
	f := &nextFleet{app: app, cms: newCMS(t), origin: newBalancer(t), api: newBalancer(t)}
	env := append(awstest.New(t).Env(),
		"REGEN_PURGE_TOKEN="+nextPurgeToken, "REGEN_PURGE_LAG="+nextPurgeLag.String(), "REGEN_STORE_TIMEOUT=20s")
	for range 2 {
		f.regens = append(f.regens, proc.StartRegen(t, env, "serve", "--origin", f.origin.URL))
	}
	f.api.use(f.regens[0].Control, f.regens[1].Control)
	return f
}

// startNextFleet also starts two instances, and waits until their build is the release.
func startNextFleet(t *testing.T, app *nextApp) *nextFleet {
	t.Helper()
	f := newNextFleet(t, app)
	f.rotate(f.start(t, app.copy(t)), f.start(t, app.copy(t)))
	f.awaitRelease(t, f.servers[0])
	return f
}

func (f *nextFleet) env() []string {
	return []string{"CMS=" + f.cms.URL, "REGEN_API=" + f.api.URL, "REGEN_PURGE_TOKEN=" + nextPurgeToken}
}

func (f *nextFleet) start(t *testing.T, dir string) *nextServer {
	t.Helper()
	return startNode(t, dir, f.env(), "../../"+next, "start", "--hostname", "127.0.0.1", "--port", "0")
}

// rotate puts these instances behind the regens, in place of any others.
func (f *nextFleet) rotate(servers ...*nextServer) {
	var urls []string
	for _, s := range servers {
		urls = append(urls, s.url)
	}
	f.servers = servers
	f.origin.use(urls...)
}

// call uses the control API as an operator does.
func (f *nextFleet) call(t *testing.T, method, path string, body, answer any) {
	t.Helper()
	status, text, err := f.regens[0].Call(client, method, path, body)
	if err != nil || status != http.StatusOK {
		t.Fatalf("%s %s: status %d, error %v: %s", method, path, status, err, text)
	}
	if answer != nil {
		check(t, json.Unmarshal(text, answer))
	}
}

func (f *nextFleet) release(t *testing.T) string {
	t.Helper()
	var release struct{ Current string }
	f.call(t, http.MethodGet, "/v1/releases", nil, &release)
	return release.Current
}

// awaitRelease asks the instance nothing, so it is the instance that must speak up.
func (f *nextFleet) awaitRelease(t *testing.T, s *nextServer) {
	t.Helper()
	routes, err := os.ReadFile(s.dir + "/.next/routes-manifest.json")
	check(t, err)
	proc.Eventually(t, "the build to be the release", func() bool {
		id := f.release(t)
		return id != "" && strings.Contains(string(routes), id)
	})
	time.Sleep(nextPurgeLag)
}

// purges returns how many there have been.
func (f *nextFleet) purges(t *testing.T) int {
	t.Helper()
	var ledger struct{ Number int }
	f.call(t, http.MethodPost, "/v1/ledger", struct{}{}, &ledger)
	return ledger.Number
}

// edit changes a text in the CMS, which tells nobody, and returns the new one.
func (f *nextFleet) edit(name string) string {
	f.edits++
	text := fmt.Sprintf("Edition %d.", f.edits)
	f.cms.write(name, text)
	return text
}

// purge returns once the purge must hold everywhere.
func (f *nextFleet) purge(t *testing.T, what map[string]any) {
	t.Helper()
	f.call(t, http.MethodPost, "/v1/purge", what, nil)
	time.Sleep(nextPurgeLag)
}

// tell has only the first instance revalidate something.
func (f *nextFleet) tell(t *testing.T, query url.Values) {
	t.Helper()
	if r := ask(t, http.MethodPost, f.servers[0].url+f.app.base+"/api/revalidate?"+query.Encode(), nil); r.StatusCode != http.StatusOK {
		t.Fatalf("revalidate %v: status %d: %s", query, r.StatusCode, r.body)
	}
}

// revalidate is tell, and returns once that must hold everywhere. Next.js answers a route handler before it revalidates.
func (f *nextFleet) revalidate(t *testing.T, query url.Values) {
	t.Helper()
	before := f.purges(t)
	f.tell(t, query)
	proc.Eventually(t, "the purge to reach regen", func() bool { return f.purges(t) > before && f.api.open.Load() == 0 })
	time.Sleep(nextPurgeLag)
}

// A view is one of the ways to ask for a page.
type view struct {
	path   string
	header http.Header
}

// views returns the requests of a full load, a link and a prefetch.
func (f *nextFleet) views(t *testing.T, path string) []view {
	t.Helper()
	page := f.app.base + path
	if f.app == pagesRouter {
		id, err := os.ReadFile(f.app.dir(t) + "/.next/BUILD_ID")
		check(t, err)
		data := fmt.Sprintf("/_next/data/%s/en%s.json", id, path)
		return []view{{page, nil}, {data, http.Header{"X-Nextjs-Data": {"1"}}}}
	}
	segment := path + "/__PAGE__"
	if slices.Contains(newsPages, path) {
		segment = "/news/$d$id/__PAGE__"
	}
	return []view{
		{page, nil},
		{page + "?_rsc=x", http.Header{"Rsc": {"1"}}},
		{page + "?_rsc=x", http.Header{"Rsc": {"1"}, "Next-Router-Prefetch": {"1"}, "Next-Router-Segment-Prefetch": {segment}}},
	}
}

// get follows the redirect by which Next.js corrects the value of _rsc.
func (v view) get(t *testing.T, site string) reply {
	t.Helper()
	r := ask(t, http.MethodGet, site+v.path, v.header)
	if to := r.Header.Get("Location"); strings.Contains(to, "_rsc") {
		return ask(t, http.MethodGet, site+to, v.header)
	}
	return r
}

func ask(t *testing.T, method, url string, header http.Header) reply {
	t.Helper()
	r, err := tryAsking(method, url, header)
	check(t, err)
	return r
}

func tryAsking(method, url string, header http.Header) (reply, error) {
	req, err := http.NewRequest(method, url, nil)
	if err != nil {
		return reply{}, err
	}
	if header != nil {
		req.Header = header.Clone()
	}
	resp, err := client.Do(req)
	if err != nil {
		return reply{}, err
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	return reply{resp, string(body), resp.Header.Get("X-Regen-Cache")}, err
}

// shows fails unless the reply is a 200 with this text, however it was made.
func (r reply) shows(t *testing.T, text string) {
	t.Helper()
	r.expect(t, r.cache, text)
}

// each calls do for every view of some pages, at each regen. The full load
// comes last, so that the others can't lean on it.
func (f *nextFleet) each(t *testing.T, paths []string, do func(get func() reply)) {
	t.Helper()
	for _, path := range paths {
		for _, v := range slices.Backward(f.views(t, path)) {
			for _, regen := range f.regens {
				do(func() reply { return v.get(t, regen.Site) })
			}
		}
	}
}

// settle waits until every view of some pages is a hit with this text.
func (f *nextFleet) settle(t *testing.T, text string, paths ...string) {
	t.Helper()
	f.each(t, paths, func(get func() reply) {
		var r reply
		defer func() {
			if t.Failed() && r.Response != nil {
				t.Logf("%s: %d %v", r.Request.URL, r.StatusCode, r.Header)
			}
		}()
		proc.Eventually(t, "a hit with "+text, func() bool {
			r = get()
			return r.cache == "HIT" && strings.Contains(r.body, text)
		})
	})
}

// expectNew fails unless every view of some pages has this text at the first try, and is then stored.
func (f *nextFleet) expectNew(t *testing.T, text string, paths ...string) {
	t.Helper()
	f.each(t, paths, func(get func() reply) { get().shows(t, text) })
	f.settle(t, text, paths...)
}

// expectAtOrigin looks at a page on every instance, as a visitor whom regen passes through does.
func (f *nextFleet) expectAtOrigin(t *testing.T, text, path string) {
	t.Helper()
	for _, s := range f.servers {
		get(t, s.url+f.app.base+path).shows(t, text)
	}
}
