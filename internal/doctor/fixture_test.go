package doctor_test

import (
	"cmp"
	"context"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/regen/regen/internal/doctor"
	"github.com/regen/regen/internal/settings"
)

const (
	publicHost = "www.example.com"
	public     = "public_url: https://" + publicHost + "\n"
	byPublic   = public + "origin_host: public\n"
	lifetime   = "Cache-Control: s-maxage=60"
)

// A scenario is an origin, the settings in front of it, and what the doctor should say.
type scenario struct {
	name      string
	origin    http.HandlerFunc
	settings  string // in which ORIGIN is the origin's URL
	path      string
	announced bool

	fails string // the one check that does, if any
	says  string // is in that check's detail, or in any if none fails
	needs string // all of the YAML
	cured bool   // with that added, nothing fails and nothing is needed
}

func run(t *testing.T, scenarios []scenario) {
	t.Parallel()
	for _, s := range scenarios {
		t.Run(s.name, func(t *testing.T) {
			t.Parallel()
			server := httptest.NewServer(s.origin)
			defer server.Close()
			s.expect(t, s.examine(t, server.URL))
			if s.cured {
				s.settings, s.fails, s.says, s.needs = s.settings+"\n"+s.needs, "", "", ""
				s.expect(t, s.examine(t, server.URL))
			}
		})
	}
}

func (s scenario) examine(t *testing.T, origin string) doctor.Report {
	t.Helper()
	site := doctor.Site{
		Settings:  load(t, strings.ReplaceAll("origin: ORIGIN\n"+s.settings, "ORIGIN", origin)),
		Announced: func(context.Context, string) (bool, error) { return s.announced, nil },
	}
	page, err := url.Parse(cmp.Or(s.path, "/"))
	if err != nil {
		t.Fatal(err)
	}
	return doctor.Examine(t.Context(), site, page)
}

func (s scenario) expect(t *testing.T, report doctor.Report) {
	t.Helper()
	var failed []string
	said := strings.Join(report.Advice, "\n")
	for _, check := range report.Checks {
		if !check.OK {
			failed = append(failed, check.Name)
		}
		if s.fails == "" || s.fails == check.Name {
			said += "\n" + check.Detail
		}
	}
	if strings.Join(failed, " ") != s.fails || !strings.Contains(said, s.says) || report.Settings != s.needs {
		t.Errorf("with\n%s\nwant %q to fail, %q said and %q needed, but got %+v", s.settings, s.fails, s.says, s.needs, report)
	}
}

func load(t *testing.T, yaml string) *settings.Settings {
	t.Helper()
	file := filepath.Join(t.TempDir(), "regen.yaml")
	if err := os.WriteFile(file, []byte(yaml), 0o600); err != nil {
		t.Fatal(err)
	}
	s, err := settings.Load(settings.Source{Env: func(name string) string { return map[string]string{"REGEN_CONFIG": file}[name] }})
	if err != nil {
		t.Fatalf("%v, in\n%s", err, yaml)
	}
	return s
}

// answer returns a handler of one reply, by default HTML. Each header is "Name: value".
func answer(status int, body string, headers ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "text/html")
		for _, header := range headers {
			name, value, _ := strings.Cut(header, ": ")
			w.Header().Set(name, value)
		}
		w.WriteHeader(status)
		io.WriteString(w, body)
	}
}

// page is a reply that is stored.
func page(body string, headers ...string) http.HandlerFunc {
	return answer(http.StatusOK, body, append([]string{lifetime}, headers...)...)
}

func redirect(to string, headers ...string) http.HandlerFunc {
	return answer(http.StatusFound, "", append(headers, "Location: "+to)...)
}

// each makes a handler for each request.
func each(choose func(*http.Request) http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) { choose(r)(w, r) }
}

func when(test func(*http.Request) bool, then, otherwise http.HandlerFunc) http.HandlerFunc {
	return each(func(r *http.Request) http.HandlerFunc {
		if test(r) {
			return then
		}
		return otherwise
	})
}

func asPublic(r *http.Request) bool { return r.Host == publicHost }
func asOrigin(r *http.Request) bool { return strings.HasPrefix(r.Host, "127.0.0.1:") }

func at(path string) func(*http.Request) bool {
	return func(r *http.Request) bool { return r.URL.Path == path }
}

func has(header, prefix string) func(*http.Request) bool {
	return func(r *http.Request) bool {
		return r.Header[header] != nil && strings.HasPrefix(r.Header.Get(header), prefix)
	}
}
