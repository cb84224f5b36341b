//go:build sites

package sites

import (
	"encoding/json"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/regen/regen/tests/internal/proc"
)

// The text of every example's content/news.txt.
const oldNews = "Nothing has happened yet."

// tool returns a folder that the Makefile has filled, and names in a variable.
func tool(t *testing.T, variable string) string {
	t.Helper()
	dir := os.Getenv(variable)
	if dir == "" {
		t.Fatalf(`%s is not set: run "make sites"`, variable)
	}
	return dir
}

// recipe is the variable that gives regen the example's regen.yaml.
func (o origin) recipe() string { return "REGEN_CONFIG=" + filepath.Join(o.dir, "regen.yaml") }

func (o origin) command(env []string, name string, args ...string) *exec.Cmd {
	cmd := exec.Command(name, args...)
	cmd.Dir, cmd.Env = o.dir, append(os.Environ(), env...)
	return cmd
}

// run runs a command in o's folder to its end.
func (o origin) run(t *testing.T, env []string, name string, args ...string) {
	t.Helper()
	cmd := o.command(env, name, args...)
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%s: %v\n%s", cmd, err, out)
	}
}

// rewrite changes some text in one of o's files, as a developer would.
func (o origin) rewrite(t *testing.T, name, from, to string) {
	t.Helper()
	name = filepath.Join(o.dir, name)
	text, err := os.ReadFile(name)
	check(t, err)
	if !strings.Contains(string(text), from) {
		t.Fatalf("%s has no %q", name, from)
	}
	check(t, os.WriteFile(name, []byte(strings.ReplaceAll(string(text), from, to)), 0o600))
}

// npmStart runs the package's start script on a port, and returns what stops it.
// It leaves out npm, whose child would outlive it.
func (o *origin) npmStart(t *testing.T, port string, env ...string) (stop func()) {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(o.dir, "package.json"))
	check(t, err)
	var pkg struct{ Scripts struct{ Start string } }
	check(t, json.Unmarshal(text, &pkg))
	server := proc.Start(t, o.command(append(env, "PORT="+port), "env", strings.Fields(pkg.Scripts.Start)...))
	o.url = server.Await(t, `http://127\.0\.0\.1:`+port)
	return func() {
		_ = server.Kill() // it may have been stopped
		_ = server.Wait() // it reports the kill
	}
}

// unusedPort is for a server whose address must be known before it starts.
func unusedPort(t *testing.T) string {
	t.Helper()
	l, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	defer l.Close()
	return strconv.Itoa(l.Addr().(*net.TCPAddr).Port)
}

// awaitHit visits a path until it is a hit with this text.
func (s site) awaitHit(t *testing.T, path, text string) {
	t.Helper()
	proc.Eventually(t, "a hit on "+path+" with "+text, func() bool {
		r := get(t, s.Site+path)
		return r.cache == "HIT" && strings.Contains(r.body, text)
	})
}

// awaitRelease visits a path until regen's release is another than old, and returns it.
func (s site) awaitRelease(t *testing.T, path, old string) string {
	t.Helper()
	var release struct{ Current string }
	proc.Eventually(t, "a release other than "+strconv.Quote(old), func() bool {
		get(t, s.Site+path)
		status, reply, err := s.Call(client, http.MethodGet, "/v1/releases", nil)
		if err != nil || status != http.StatusOK {
			t.Fatalf("GET /v1/releases: status %d, error %v: %s", status, err, reply)
		}
		check(t, json.Unmarshal(reply, &release))
		return release.Current != old
	})
	return release.Current
}

// expectHealthy has "regen doctor" recognise the framework, pass it, and ask for no setting.
func expectHealthy(t *testing.T, s site, framework string) {
	t.Helper()
	if d := expectDiagnosis(t, s, nil); d.Framework != framework || d.Settings != "" {
		t.Errorf("the doctor takes %s for %q, and asks for\n%s", framework, d.Framework, d.Settings)
	}
}
