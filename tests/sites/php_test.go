//go:build sites

package sites

import (
	"strings"
	"testing"
)

func TestPHP(t *testing.T) {
	t.Parallel()
	o := copyExample(t, "php", "public", "content", "regen.yaml")
	o.start(t, nil, "php", "-d", "session.save_path="+t.TempDir(), "-S", "127.0.0.1:0", "-t", "public")
	settings := o.recipe()
	s := behindRegen(t, o, settings)

	t.Run("crawl", func(t *testing.T) {
		expectMade(t, testCrawl(t, behindRegen(t, o, settings)), map[string]string{"/": "HIT", "/no-such-page": "HIT", "/account": "BYPASS"})
	})
	t.Run("doctor", func(t *testing.T) { expectHealthy(t, s, "PHP") })
	t.Run("regeneration", func(t *testing.T) { testRegeneration(t, s) })
	t.Run("form", func(t *testing.T) { testAccount(t, s, func(*browser) {}) })

	t.Run("no session is shared", func(t *testing.T) {
		if len(get(t, o.url).Cookies()) == 0 {
			t.Fatal("the origin starts no session")
		}
		s.purge(t, map[string]any{"all": true})
		b := newBrowser(t, s.Site)
		b.open("/account")
		b.signIn("Ada")
		b.sees("Hello, Ada.")
		b.follow("/")
		b.sees("Welcome.")
		b.sees("Hello, Ada.")

		for _, cache := range []string{"MISS", "HIT"} {
			r := get(t, s.Site+"/")
			r.expect(t, cache, "Hello, stranger.")
			// The session that the shared request started goes to its visitor alone.
			cookies, private := r.Cookies(), strings.HasPrefix(r.Header.Get("Cache-Control"), "private")
			if first := cache == "MISS"; (len(cookies) > 0) != first || private != first {
				t.Errorf("a %s sets %v, with Cache-Control: %s", cache, cookies, r.Header.Get("Cache-Control"))
			}
		}
		b.open("/")
		b.sees("Hello, Ada.")
	})

	t.Run("without the rule nothing is stored", func(t *testing.T) {
		bare := behindRegen(t, o)
		first, second := get(t, bare.Site), get(t, bare.Site)
		second.expect(t, "BYPASS", "Welcome.")
		if a, b := first.Header.Get("Set-Cookie"), second.Header.Get("Set-Cookie"); a == "" || b == "" || a == b {
			t.Errorf("two visitors' sessions are %q and %q", a, b)
		}
	})
}
