//go:build sites

package sites

import "testing"

func TestAstro(t *testing.T) {
	o := copyExample(t, "astro", "dist", "content", "package.json")
	o.start(t, []string{"ASTRO_TELEMETRY_DISABLED=1", "HOST=127.0.0.1", "PORT=0"}, "node", "dist/server/entry.mjs")
	s := behindRegen(t, o)

	t.Run("crawl", func(t *testing.T) {
		expectMade(t, testCrawl(t, behindRegen(t, o)), map[string]string{"/account": "BYPASS"})
	})
	t.Run("regeneration", func(t *testing.T) { testRegeneration(t, s) })
	t.Run("form", func(t *testing.T) { testAccount(t, s, func(*browser) {}) })
	t.Run("purge by tag", func(t *testing.T) {
		get(t, s.Site+"/news")
		s.edit(t, "news", "A correction.")
		s.purge(t, map[string]any{"tags": []string{"news"}})
		get(t, s.Site+"/news").expect(t, "MISS", "A correction.")
	})
}
