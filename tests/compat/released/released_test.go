//go:build integration

package released

import (
	"net/http"
	"strings"
	"testing"

	"github.com/regen/regen/tests/internal/proc"
)

// In each case a acts first, and b must make sense of what it left.
func TestTheReleaseAndThisCodeShareAStore(t *testing.T) {
	binary := buildRelease(t)
	released := func(t testing.TB, env []string, args ...string) *proc.Regen {
		return proc.StartBinary(t, binary, env, args...)
	}
	for name, builds := range map[string][2]starter{
		"from the release": {released, proc.StartRegen},
		"to the release":   {proc.StartRegen, released},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p := startPair(t, builds[0], builds[1], settings)
			t.Run("pages", p.testPages)
			t.Run("markers", p.testMarkers)
			t.Run("purges", p.testPurges)
			t.Run("a tag field that only this code reads", p.testNewTagField)
			t.Run("a soft purge", p.testSoftPurge)
			t.Run("hints", p.testHints)
			t.Run("queued requests", p.testQueuedRequests)
			t.Run("idempotent requests", p.testIdempotentRequests)
		})
	}
	t.Run("a closed key, to the release", func(t *testing.T) {
		t.Parallel()
		atMostOnce := strings.Replace(settings, "idempotency: key", "idempotency: {by: key, at_most_once: true}", 1)
		startPair(t, proc.StartRegen, released, atMostOnce).testClosedKey(t)
	})
}

// A visit is a request for a page, and what its keyed headers add to the body.
type visit struct {
	path, query, keyed string
	header             []string
}

func (v visit) url() string { return v.path + v.query }

// shows returns what the visit gets when the reply is as in "HIT a v1".
func (v visit) shows(reply string) string { return strings.TrimSpace(reply + " " + v.keyed) }

// everyKind returns a visit to each kind of page, in folders with this name.
func everyKind(folder string) []visit {
	return []visit{
		{path: "/" + folder + "/plain"},
		{path: "/" + folder + "/plain", query: "?q=caf%C3%A9&utm_source=mail"},
		{path: "/" + folder + "/varied/a", keyed: "de", header: []string{"X-Language", "de"}},
		{path: "/" + folder + "/varied/a", keyed: "fr", header: []string{"X-Language", "fr"}},
		{path: "/ruled/" + folder + "/a"},
		{path: "/ruled/" + folder + "/a", query: "?page=2&utm_source=mail", keyed: "EURtheme=dark", header: []string{"X-Currency", "EUR", "Cookie", "theme=dark"}},
	}
}

// share has a render each page, and b serve it.
func (p pair) share(t *testing.T, visits []visit) {
	t.Helper()
	for _, v := range visits {
		p.a.expect(t, v.url(), v.shows("MISS a v1"), v.header...)
		p.a.await(t, v.url(), v.shows("HIT a v1"), v.header...)
		p.b.expect(t, v.url(), v.shows("HIT a v1"), v.header...)
	}
}

func (p pair) testPages(t *testing.T) { p.share(t, everyKind("pages")) }

func (p pair) testMarkers(t *testing.T) {
	const path = "/markers/private"
	p.a.expect(t, path, "MISS a v1")
	p.b.awaitReport(t, "/v1/pages?path="+path, `"pass"`)
	p.b.expect(t, path, "BYPASS b v1")

	p.edit(path) // which makes it public
	p.b.post(t, "/v1/purge", map[string]any{"paths": []string{path}})
	p.b.expect(t, path, "MISS b v2")
	p.a.await(t, path, "HIT b v2")
}

func (p pair) testPurges(t *testing.T) {
	for folder, purge := range map[string]map[string]any{
		"path":   {"paths": []string{"/path/plain", "/path/varied/a", "/ruled/path/a"}},
		"prefix": {"prefixes": []string{"/prefix", "/ruled/prefix"}},
		"tag":    {"tags": []string{"tag/tag/plain", "tag/tag/varied/a", "ruled"}},
	} {
		visits := everyKind(folder)
		p.share(t, visits)
		p.editAll(visits)
		p.a.post(t, "/v1/purge", purge)
		for _, v := range visits {
			p.b.expect(t, v.url(), v.shows("MISS b v2"), v.header...)
			p.b.await(t, v.url(), v.shows("HIT b v2"), v.header...)
			p.a.expect(t, v.url(), v.shows("HIT b v2"), v.header...)
		}
	}
}

func (p pair) testNewTagField(t *testing.T) {
	const path = "/field/plain"
	p.share(t, []visit{{path: path}})
	resp, err := http.Head(p.b.Site + path)
	check(t, err)
	defer resp.Body.Close()
	if got := resp.Header.Get("Xkey"); got != "" {
		t.Errorf("a visitor got Xkey: %s", got)
	}
	p.a.post(t, "/v1/purge", map[string]any{"tags": []string{"xkey" + path}})
	p.b.expect(t, path, "MISS b v1")
}

func (p pair) testSoftPurge(t *testing.T) {
	const path = "/soft/plain"
	p.share(t, []visit{{path: path}})
	p.edit(path)
	p.a.post(t, "/v1/purge", map[string]any{"paths": []string{path}, "soft": true})
	p.b.expect(t, path, "STALE a v1")
	p.a.await(t, path, "HIT b v2")
}

// testHints sends b no visitor, so it renders only what a's hints ask for.
func (p pair) testHints(t *testing.T) {
	visits := append(everyKind("hints"), visit{path: "/expiry/brief"})
	for _, v := range visits {
		p.a.expect(t, v.url(), v.shows("MISS a v1"), v.header...)
	}
	p.editAll(visits)
	p.a.post(t, "/v1/purge", map[string]any{"prefixes": []string{"/hints", "/ruled/hints"}, "soft": true})
	for _, v := range visits {
		p.a.get(t, v.url(), v.header...) // so that the hints travel together
	}
	for _, v := range visits {
		p.a.await(t, v.url(), v.shows("HIT b v2"), v.header...)
	}
}

func (p pair) testQueuedRequests(t *testing.T) {
	const path = "/queued/plain"
	p.share(t, []visit{{path: path}})
	p.edit(path)
	request := map[string]any{"path": path, "force": true, "async": true, "idempotency_key": "once"}
	p.a.post(t, "/v1/regenerate", request)
	p.a.awaitReport(t, "/v1/requests/once", "regenerated")
	p.a.await(t, path, "HIT b v2")

	delete(request, "async")
	if reply := p.a.post(t, "/v1/regenerate", request); !strings.Contains(reply, `"replayed"`) {
		t.Errorf("the same key again gave %s", reply)
	}
}

// editAll edits each path once.
func (p pair) editAll(visits []visit) {
	for i, v := range visits {
		if i == 0 || v.path != visits[i-1].path {
			p.edit(v.path)
		}
	}
}
