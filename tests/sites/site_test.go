//go:build sites

package sites

import (
	"cmp"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/regen/regen/tests/internal/proc"
)

func TestMain(m *testing.M) { os.Exit(proc.Main(m)) }

// origin is a running copy of an example, which a test may change.
type origin struct{ dir, url string }

// copyExample copies the named files and folders of an example, and links its packages.
func copyExample(t *testing.T, name string, parts ...string) origin {
	t.Helper()
	from, err := filepath.Abs(filepath.Join("../../examples", name))
	check(t, err)
	o := origin{dir: t.TempDir()}
	for _, part := range parts {
		if out, err := exec.Command("cp", "-R", filepath.Join(from, part), o.dir).CombinedOutput(); err != nil {
			t.Fatalf(`%s: "make sites" builds the examples`, out)
		}
	}
	check(t, os.Symlink(filepath.Join(from, "node_modules"), filepath.Join(o.dir, "node_modules")))
	return o
}

// start runs a server in o's folder, and waits for it to say which port it has taken.
func (o *origin) start(t *testing.T, env []string, name string, args ...string) {
	t.Helper()
	o.url = proc.Start(t, o.command(env, name, args...)).Await(t, `http://127\.0\.0\.1:[1-9]\d*`)
}

// edit changes a file in content/, as an author would in a CMS.
func (o origin) edit(t *testing.T, name, text string) {
	t.Helper()
	check(t, os.WriteFile(filepath.Join(o.dir, "content", name+".txt"), []byte(text), 0o600))
}

// site is an origin behind regen.
type site struct {
	origin
	*proc.Regen
}

// behindRegen starts "regen dev" in front of o.
func behindRegen(t *testing.T, o origin, env ...string) site {
	t.Helper()
	env = append([]string{
		// With these a test need not wait for a purge, nor fear that a busy
		// machine passes for an outage.
		"REGEN_PURGE_LAG=0", "REGEN_STORE_TIMEOUT=10s",
	}, env...)
	return site{o, proc.StartRegen(t, env, "dev", "--origin", o.url)}
}

func (s site) purge(t *testing.T, what map[string]any) {
	t.Helper()
	status, reply, err := s.Call(client, http.MethodPost, "/v1/purge", what)
	if err != nil || status != http.StatusOK {
		t.Fatalf("purge %v: status %d, error %v: %s", what, status, err, reply)
	}
}

var client = &http.Client{
	Timeout:       time.Minute,
	CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
}

type reply struct {
	*http.Response
	body  string
	cache string // X-Regen-Cache
}

func get(t *testing.T, url string, cookies ...string) reply {
	t.Helper()
	req, err := http.NewRequestWithContext(t.Context(), http.MethodGet, url, nil)
	check(t, err)
	req.Header["Cookie"] = cookies
	resp, err := client.Do(req)
	check(t, err)
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	check(t, err)
	return reply{resp, string(body), resp.Header.Get("X-Regen-Cache")}
}

// expect fails unless the reply is a 200 that was made in this way and has this text.
func (r reply) expect(t *testing.T, cache, text string) {
	t.Helper()
	if r.StatusCode != http.StatusOK || r.cache != cache || !strings.Contains(r.body, text) {
		_, main, _ := strings.Cut(r.body, "<main>")
		t.Fatalf("GET %s: got %d %s (%s), want 200 %s with %q in\n%.300s",
			r.Request.URL.RequestURI(), r.StatusCode, r.cache, r.Header.Get("Cache-Status"), cache, text, cmp.Or(main, r.body))
	}
}

// expectUnstored is expect for a dynamic page. That is a miss whenever its marker has run out.
func (r reply) expectUnstored(t *testing.T, text string) {
	t.Helper()
	cache := "BYPASS"
	if r.cache == "MISS" && !strings.Contains(r.Header.Get("Cache-Status"), "stored") {
		cache = r.cache
	}
	r.expect(t, cache, text)
}

func (r reply) expectNo(t *testing.T, text string) {
	t.Helper()
	if strings.Contains(r.body, text) {
		t.Fatalf("GET %s: a %d %s has %q", r.Request.URL.RequestURI(), r.StatusCode, r.cache, text)
	}
}

// testRegeneration follows /news, which every example keeps for 3 s, from one
// version to the next.
func testRegeneration(t *testing.T, s site) {
	const before, after = "Nothing has happened yet.", "Something has happened."
	news := func() reply { return get(t, s.Site+"/news") }
	news().expect(t, "MISS", before)

	// If an origin's own cache was stale, so is the first page that regen has.
	var r reply
	until := func(what string, done func() bool) {
		t.Helper()
		proc.Eventually(t, what, func() bool {
			if r = news(); r.cache != "HIT" && r.cache != "STALE" {
				t.Fatalf("waiting for %s, a visitor got a %s (%s)", what, r.cache, r.Header.Get("Cache-Status"))
			}
			return done()
		})
	}
	until("a hit", func() bool { return r.cache == "HIT" })
	r.expect(t, "HIT", before)
	until("the page to turn stale", func() bool { return r.cache == "STALE" })
	r.expect(t, "STALE", before)
	s.edit(t, "news", after)
	until("a hit on the new page", func() bool { return r.cache == "HIT" && strings.Contains(r.body, after) })
}

// testAccount signs in at /account, and checks that nobody else is greeted by name.
func testAccount(t *testing.T, s site, ready func(*browser)) {
	b := newBrowser(t, s.Site)
	b.open("/account")
	b.sees("Hello, stranger.")
	ready(b)
	b.signIn("Zoë")
	b.sees("Hello, Zoë.")
	b.open("/account")
	b.sees("Hello, Zoë.")
	get(t, s.Site+"/account").expectUnstored(t, "Hello, stranger.")
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
