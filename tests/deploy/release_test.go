//go:build deploy

package deploy_test

import (
	"encoding/json"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/regen/regen/isr"
	"github.com/regen/regen/tests/internal/proc"
)

// asSite calls the control API with the purge token, and wants a status.
func (s *site) asSite(t *testing.T, status int, method, path, body string) {
	t.Helper()
	res := s.do(t, method, s.stack["ApiUrl"]+path[1:], body, "Authorization", "Bearer "+s.secrets["PurgeToken"], "Content-Type", "application/json")
	if res.status != status {
		t.Errorf("%s %s: got %v, want status %d", method, path, res, status)
	}
}

// release returns the current release's id.
func (s *site) release(t *testing.T) string {
	t.Helper()
	var info isr.ReleaseInfo
	if err := json.Unmarshal([]byte(s.control(t, http.MethodGet, "/v1/releases", "")), &info); err != nil {
		t.Fatal(err)
	}
	return info.Current
}

func (s *site) cdnTags(t *testing.T, path string) []string {
	t.Helper()
	return strings.Split(s.visit(t, http.MethodGet, path, "").header.Get("Regen-Cache-Tag"), ",")
}

// invalidated counts CloudFront's invalidations of any of some tags.
func (s *site) invalidated(tags []string) (n int) {
	for _, item := range slices.Concat(s.cloudFront.Invalidations()...) {
		if slices.ContainsFunc(tags, func(tag string) bool { return strings.EqualFold(item, "#"+tag) }) {
			n++
		}
	}
	return n
}

func (s *site) usePurgeToken(t *testing.T) {
	if got, want := s.stack["PurgeTokenSecretArn"], s.stack["PurgeToken"]; got != want {
		t.Errorf("the output is %q, and the secret %q", got, want)
	}
	s.page(t, "/by-the-site")
	content := s.edit()
	s.asSite(t, http.StatusOK, http.MethodPost, "/v1/purge", `{"paths": ["/by-the-site"]}`)
	s.awaitPage(t, "/by-the-site", content)

	content = s.edit()
	if res := s.do(t, http.MethodPost, s.stack["ApiUrl"]+"service/regen/purge", "", "Fastly-Key", s.secrets["PurgeToken"], "Surrogate-Key", "pages"); res.status != http.StatusOK {
		t.Errorf("a purge as for Fastly: %+v", res)
	}
	s.awaitPage(t, "/by-the-site", content)

	s.asSite(t, http.StatusOK, http.MethodPost, "/v1/ledger", `{"tags": ["pages"]}`)
	s.asSite(t, http.StatusForbidden, http.MethodGet, "/v1/pages", "")
	s.asSite(t, http.StatusForbidden, http.MethodPost, "/v1/regenerate", `{"path": "/a"}`)
}

func (s *site) useReleases(t *testing.T) {
	const page, asset = "/released", "/assets/old.js"
	pageTags, assetTags := s.cdnTags(t, page), s.cdnTags(t, asset)
	for _, news := range []struct {
		function string
		bring    func()
	}{
		{"api", func() {
			s.asSite(t, http.StatusOK, http.MethodPost, "/v1/releases", `{"id": "api", "assets": ["/assets/new.js"]}`)
		}},
		{"serve", func() { s.page(t, "/built-by/serve") }},
		{"worker", func() { s.send(t, `{"path": "/built-by/worker"}`) }},
	} {
		before, content := s.invalidated(pageTags), s.edit()
		news.bring()
		proc.Eventually(t, "the release "+news.function, func() bool { return s.release(t) == news.function })
		s.awaitPage(t, page, content)
		if s.stack["InvalidationQueue"] != "" {
			proc.Eventually(t, news.function+" to have pages invalidated", func() bool { return s.invalidated(pageTags) > before })
		}
	}

	if got := s.page(t, asset); got != "HIT asset" || s.invalidated(assetTags) > 0 {
		t.Errorf("after the releases an asset is a %s, and was invalidated %d times", got, s.invalidated(assetTags))
	}
	proc.Eventually(t, "the announced asset to be stored", func() bool {
		return strings.Contains(s.control(t, http.MethodGet, "/v1/pages?path=/assets/new.js", ""), `"fresh"`)
	})
}
