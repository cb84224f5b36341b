//go:build sites

package sites

import (
	"encoding/json"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/regen/regen/internal/control"
	"github.com/regen/regen/tests/internal/proc"
)

// startI18n builds testdata/i18n, which has no adapter, with the Next.js example's packages.
func startI18n(t *testing.T) origin {
	t.Helper()
	o := copyExample(t, "nextjs", "package.json", "tsconfig.json")
	check(t, os.CopyFS(o.dir, os.DirFS("testdata/i18n")))
	build := exec.Command("node", next, "build", "--webpack") // Turbopack follows no link out of the project
	build.Dir, build.Env = o.dir, append(os.Environ(), "NEXT_TELEMETRY_DISABLED=1")
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("next build: %v\n%s", err, out)
	}
	o.start(t, []string{"NEXT_TELEMETRY_DISABLED=1"}, "node", next, "start", "--hostname", "127.0.0.1", "--port", "0")
	return o
}

func TestDoctorOnNext(t *testing.T) {
	o := startI18n(t)
	with := func(t *testing.T, settings string) site {
		file := filepath.Join(t.TempDir(), "regen.yaml")
		check(t, os.WriteFile(file, []byte(settings), 0o600))
		return behindRegen(t, o, "REGEN_CONFIG="+file)
	}
	const english, german = "200 Good day.", "307 /de"

	bare := behindRegen(t, o)
	found := expectDiagnosis(t, bare, map[string]string{
		"origin-cache": "withRegen", "release": "/_next/static/", "language": "Accept-Language",
	})
	const recipe = "routes:\n  - {match: /, headers: [Accept-Language], cookies: [NEXT_LOCALE]}\n"
	if found.Framework != "Next.js" || found.Settings != recipe {
		t.Fatalf("the doctor found %q, and asks for\n%s", found.Framework, found.Settings)
	}

	t.Run("without the recipe, the first language is everyone's", func(t *testing.T) {
		for _, language := range []string{"en", "de"} {
			if got, _ := greeting(t, bare, language, ""); got != english {
				t.Errorf("%s: got %q", language, got)
			}
		}
	})
	t.Run("with it, each visitor gets their own", func(t *testing.T) {
		s := with(t, found.Settings)
		for round := range 2 {
			for _, v := range []struct{ language, cookie, want string }{
				{"en", "", english},
				{"de-AT,de;q=0.9", "", german},
				{"de-AT,de;q=0.9", "NEXT_LOCALE=en", english},
				{"en", "NEXT_LOCALE=de", german},
				{"", "", english},
			} {
				got, cache := greeting(t, s, v.language, v.cookie)
				if got != v.want || round > 0 && v.want == english && cache != "HIT" {
					t.Errorf("%q with %q: got %q as a %s, want %q", v.language, v.cookie, got, cache, v.want)
				}
			}
		}
		get(t, s.Site+"/de").expect(t, "MISS", "Guten Tag.")
		get(t, s.Site+"/de").expect(t, "HIT", "Guten Tag.")
	})
	t.Run("render_headers and deploy_id do in place of the adapter", func(t *testing.T) {
		text, err := os.ReadFile(filepath.Join(o.dir, ".next/prerender-manifest.json"))
		check(t, err)
		var manifest struct {
			Preview struct{ PreviewModeID string }
		}
		check(t, json.Unmarshal(text, &manifest))
		settings := recipe + "deploy_id: one\nrender_headers:\n  x-prerender-revalidate: "
		if d := expectDiagnosis(t, with(t, settings+manifest.Preview.PreviewModeID), nil); d.Settings != "" {
			t.Errorf("the doctor still asks for\n%s", d.Settings)
		}
		expectDiagnosis(t, with(t, settings+"of-another-build"), map[string]string{"origin-cache": "even with render_headers"})
	})
}

// expectDiagnosis runs "regen doctor". Only the checks in failures may fail, and must, with that text.
func expectDiagnosis(t *testing.T, s site, failures map[string]string) (d control.Diagnosis) {
	t.Helper()
	out, err := proc.Command(t, nil, "doctor", "--json", "--api", s.Control).Output()
	if (err != nil) != (len(failures) > 0) {
		t.Errorf("regen doctor: error %v, after %s", err, out)
	}
	check(t, json.Unmarshal(out, &d))
	failed := 0
	for _, c := range d.Checks {
		if c.OK {
			continue
		}
		if want, expected := failures[c.Name]; expected && strings.Contains(c.Detail, want) {
			failed++
		} else {
			t.Errorf("%s fails: %s", c.Name, c.Detail)
		}
	}
	if failed != len(failures) {
		t.Errorf("want the failures %q in %s", failures, out)
	}
	return d
}

// greeting returns the status of the home page with its Location or its text, and X-Regen-Cache.
func greeting(t *testing.T, s site, language, cookie string) (got, cache string) {
	t.Helper()
	req, err := http.NewRequestWithContext(t.Context(), http.MethodGet, s.Site, nil)
	check(t, err)
	for name, value := range map[string]string{"Accept-Language": language, "Cookie": cookie} {
		if value != "" {
			req.Header.Set(name, value)
		}
	}
	resp, err := client.Do(req)
	check(t, err)
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	check(t, err)
	_, text, _ := strings.Cut(string(body), "<main>")
	text, _, _ = strings.Cut(text, "</main>")
	return resp.Status[:4] + resp.Header.Get("Location") + text, resp.Header.Get("X-Regen-Cache")
}
