//go:build sites

package sites

import (
	"bytes"
	"encoding/json"
	"net/http"
	"net/url"
	"os"
	"strings"
	"testing"
)

// buildAstro builds the example, with the endpoints in testdata/astro.
func buildAstro(t *testing.T, env ...string) origin {
	t.Helper()
	o := copyExample(t, "astro", "src", "content", "package.json", "astro.config.ts")
	check(t, os.CopyFS(o.dir, os.DirFS("testdata/astro")))
	o.run(t, env, "npm", "run", "build")
	return o
}

// invalidateAstro has the site call cache.invalidate, and returns the status of its reply.
func invalidateAstro(t *testing.T, s site, options map[string]any) int {
	t.Helper()
	body, err := json.Marshal(options)
	check(t, err)
	resp, err := client.Post(s.Site+"/invalidate", "application/json", bytes.NewReader(body))
	check(t, err)
	defer resp.Body.Close()
	return resp.StatusCode
}

func TestAstro(t *testing.T) {
	t.Parallel()
	const token = "the-purge-token-of-a-test"
	o, port := buildAstro(t), unusedPort(t)
	o.url = "http://127.0.0.1:" + port
	s := behindRegen(t, o, "REGEN_PURGE_TOKEN="+token)
	env := []string{"REGEN_API=" + s.Control, "REGEN_PURGE_TOKEN=" + token}
	stop := o.npmStart(t, port, env...)

	t.Run("crawl", func(t *testing.T) {
		expectMade(t, testCrawl(t, behindRegen(t, o)), map[string]string{"/account": "BYPASS"})
	})
	t.Run("doctor", func(t *testing.T) { expectHealthy(t, s, "Astro") })
	t.Run("regeneration", func(t *testing.T) { testRegeneration(t, s) })
	t.Run("form", func(t *testing.T) { testAccount(t, s, func(*browser) {}) })

	// invalidates checks that these options take the page at path, and not its neighbour.
	invalidates := func(t *testing.T, path string, options map[string]any) {
		t.Helper()
		const neighbour = "/tagged/neighbour?tag=red&tag=green"
		s.awaitHit(t, path, "")
		s.awaitHit(t, neighbour, "")
		s.edit(t, "news", path)
		if status := invalidateAstro(t, s, options); status != http.StatusOK {
			t.Fatalf("invalidating %v: status %d", options, status)
		}
		get(t, s.Site+path).expect(t, "MISS", path)
		get(t, s.Site+neighbour).expect(t, "HIT", "")
	}
	t.Run("invalidate by tag", func(t *testing.T) {
		for _, tag := range []string{"news", "red,green", "café", "新闻", " a b ", strings.Repeat("long", 100)} {
			invalidates(t, "/tagged/page?tag="+url.QueryEscape(tag), map[string]any{"tags": tag})
		}
	})
	t.Run("invalidate by path", func(t *testing.T) {
		invalidates(t, "/tagged/caf%C3%A9", map[string]any{"path": "/tagged/café"})
		invalidates(t, "/tagged/th%C3%A9?page=2", map[string]any{"path": "/tagged/th%C3%A9"})
	})

	t.Run("a rebuild is noticed once it serves", func(t *testing.T) {
		const fresh = "/tagged/old" // for an hour
		s.awaitHit(t, fresh, "")
		release := s.awaitRelease(t, fresh, "")
		second := buildAstro(t, env...)
		second.edit(t, "news", "Rebuilt.")
		if now := s.awaitRelease(t, fresh, ""); now != release {
			t.Fatalf("building made %s the release", now)
		}
		stop()
		second.npmStart(t, port, env...)
		s.awaitRelease(t, "/account", release) // which has no Regen-Release
		s.awaitHit(t, fresh, "Rebuilt.")
	})
	t.Run("a refused invalidation fails", func(t *testing.T) {
		stop()
		o.npmStart(t, port, "REGEN_API="+s.Control, "REGEN_PURGE_TOKEN=wrong")
		if status := invalidateAstro(t, s, map[string]any{"tags": "news"}); status != http.StatusInternalServerError {
			t.Errorf("with a wrong token, the status is %d", status)
		}
	})
}
