//go:build sites

package sites

import (
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/regen/regen/tests/internal/proc"
)

const (
	nextExample = "../../examples/nextjs"
	// nextBuilds is inside the example, to share its packages: Turbopack follows no link out of a project.
	nextBuilds = nextExample + "/.builds"
)

// A nextApp is a Next.js site that is built when a test first needs it.
type nextApp struct {
	name    string
	sources []string // files, and folders whose contents, ending in "/.", are laid over each other
	base    string   // its basePath

	once  sync.Once
	built bool
}

func fixture(name, base string, layers ...string) *nextApp {
	app := &nextApp{name: name, base: base}
	for _, layer := range append(layers, "common") {
		app.sources = append(app.sources, "testdata/next/"+layer+"/.")
	}
	return app
}

var (
	withoutAdapter = &nextApp{name: "plain", sources: []string{nextExample + "/app", nextExample + "/content", nextExample + "/proxy.ts"}}

	fetchTags      = fixture("one", "", "app-router", "fetch-tags")
	fetchTagsAgain = fixture("two", "", "app-router", "fetch-tags")
	useCache       = fixture("use-cache", "/shop", "app-router", "use-cache")
	pagesRouter    = fixture("pages", "", "pages")
)

// dir returns the folder of the built site, which no test may change.
func (a *nextApp) dir(t *testing.T) string {
	t.Helper()
	dir, err := filepath.Abs(filepath.Join(nextBuilds, a.name))
	check(t, err)
	a.once.Do(func() {
		check(t, os.RemoveAll(dir))
		check(t, os.MkdirAll(dir, 0o750))
		copyInto(t, dir, append(a.sources, nextExample+"/tsconfig.json")...)
		// There is no regen here, nor any variable that names one.
		build := exec.Command("node", "../../"+next, "build")
		build.Dir = dir
		build.Env = append(os.Environ(), "NEXT_TELEMETRY_DISABLED=1", "NEXT_PUBLIC_BUILD="+a.name, "CMS="+newCMS(t).URL)
		if out, err := build.CombinedOutput(); err != nil || strings.Contains(string(out), "regen-adapters") || strings.Contains(string(out), "regen: ") {
			t.Fatalf("next build failed, or complained of the adapter: %v\n%s", err, out)
		}
		check(t, os.RemoveAll(filepath.Join(dir, ".next/cache/turbopack")))
		a.built = true
	})
	if !a.built {
		t.Fatalf("the build of %s failed in another test", a.name)
	}
	return dir
}

// copy returns a folder for one instance.
func (a *nextApp) copy(t *testing.T) string {
	t.Helper()
	built := a.dir(t)
	dir, err := os.MkdirTemp(filepath.Dir(built), "instance-") //nolint:usetesting // the build finds the adapter by a relative path
	check(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	parts, err := filepath.Glob(built + "/.next/*")
	check(t, err)
	check(t, os.Mkdir(dir+"/.next", 0o750))
	for _, part := range parts {
		if filepath.Base(part) != "standalone" {
			copyInto(t, dir+"/.next", part)
		}
	}
	config, err := filepath.Glob(built + "/next.config.*")
	check(t, err)
	copyInto(t, dir, config...)
	return dir
}

func copyInto(t *testing.T, dir string, sources ...string) {
	t.Helper()
	if out, err := exec.Command("cp", append(append([]string{"-R"}, sources...), dir)...).CombinedOutput(); err != nil {
		t.Fatalf("cp: %s", out)
	}
}

// A nextServer is one running instance.
type nextServer struct {
	*proc.Process
	dir, url string
}

func startNode(t *testing.T, dir string, env []string, args ...string) *nextServer {
	t.Helper()
	cmd := exec.Command("node", args...)
	cmd.Dir, cmd.Env = dir, append(append(os.Environ(), "NEXT_TELEMETRY_DISABLED=1"), env...)
	p := proc.Start(t, cmd)
	return &nextServer{p, dir, p.Await(t, `http://127\.0\.0\.1:[1-9]\d*`)}
}

func (s *nextServer) stop(t *testing.T) {
	t.Helper()
	check(t, s.Kill())
	_ = s.Wait() // which says that it was killed
}

// A cms holds the fixtures' texts. Each begins as "NAME, as built".
type cms struct {
	*httptest.Server

	mu    sync.Mutex
	texts map[string]string
	reads map[string]int
	// onRead runs between looking a text up and sending it. It returns the status.
	onRead func(name string) int
}

func newCMS(t *testing.T) *cms {
	c := &cms{texts: map[string]string{}, reads: map[string]int{}}
	c.Server = httptest.NewServer(c)
	t.Cleanup(c.Close)
	return c
}

func (c *cms) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	name := r.URL.Path[1:]
	if r.Method == http.MethodPut {
		text, _ := io.ReadAll(r.Body)
		c.write(name, string(text))
		return
	}
	c.mu.Lock()
	c.reads[name]++
	text, written := c.texts[name]
	onRead := c.onRead
	c.mu.Unlock()
	if !written {
		text = name + ", as built"
	}
	if onRead != nil {
		w.WriteHeader(onRead(name))
	}
	_, _ = io.WriteString(w, text)
}

func (c *cms) write(name, text string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.texts[name] = text
}

func (c *cms) intercept(onRead func(name string) int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.onRead = onRead
}

func (c *cms) timesRead(name string) int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.reads[name]
}
