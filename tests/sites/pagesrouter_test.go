//go:build sites

package sites

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

// startPagesRouter builds testdata/pages-router with the Next.js example's packages
// and settings. It also returns the folder of the build's data URLs.
func startPagesRouter(t *testing.T) (o origin, data string) {
	t.Helper()
	o = copyExample(t, "nextjs", "package.json", "tsconfig.json")
	check(t, os.CopyFS(o.dir, os.DirFS("testdata/pages-router")))
	build := exec.Command("node", next, "build", "--webpack") // Turbopack follows no link out of the project
	build.Dir, build.Env = o.dir, append(os.Environ(), "NEXT_TELEMETRY_DISABLED=1")
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("next build: %v\n%s", err, out)
	}
	id, err := os.ReadFile(filepath.Join(o.dir, ".next/BUILD_ID"))
	check(t, err)
	o.startNext(t)
	return o, "/_next/data/" + string(id)
}

func TestNextPagesRouter(t *testing.T) {
	o, data := startPagesRouter(t)
	s := behindRegen(t, o, nextSettings(t, o, "")...)

	t.Run("a stranger never gets a members' page's data", func(t *testing.T) {
		const secret = "For members only."
		url := s.Site + data + "/members/x.json"
		for range 4 {
			if r := get(t, url); !strings.Contains(r.body, "Please sign in.") {
				t.Fatalf("a stranger got a %d %s: %s", r.StatusCode, r.cache, r.body)
			}
			time.Sleep(1200 * time.Millisecond) // the login page's lifetime
		}
		get(t, url, "name=Ada").expect(t, "BYPASS", secret)
	})
	t.Run("a purge takes a page's data", func(t *testing.T) {
		url := s.Site + data + "/news.json"
		get(t, url)
		get(t, url).expect(t, "HIT", "Nothing has happened yet.")
		s.edit(t, "news", "A correction.")
		s.purge(t, map[string]any{"paths": []string{"/news"}})
		get(t, url).expect(t, "MISS", "A correction.")
	})
}
