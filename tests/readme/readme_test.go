//go:build integration

// Package readme_test follows the README as a new user would.
package readme_test

import (
	"cmp"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/regen/regen/tests/internal/proc"
)

const root = "../.."

// elsewhere are the README's commands that CI runs as stages of their own.
var elsewhere = map[string]string{
	"make test":                        "test",
	"sam build && sam deploy --guided": "test-deploy",
}

// blocks returns the README's code blocks in a language.
func blocks(t *testing.T, language string) (found []string) {
	for _, match := range regexp.MustCompile("(?s)```"+language+"\n(.*?)```").FindAllStringSubmatch(read(t, root+"/README.md"), -1) {
		found = append(found, match[1])
	}
	if len(found) == 0 {
		t.Fatalf("the README has no %s block", language)
	}
	return found
}

// Each command must succeed, and print what its comment says. Only the ports
// are changed, to free ones.
func TestCommands(t *testing.T) {
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "my site") }))
	defer origin.Close()
	goCache, err := exec.Command("go", "env", "GOCACHE").Output()
	if err != nil {
		t.Fatal(err)
	}
	bin := t.TempDir()
	env := append(os.Environ(),
		"GOBIN="+bin, "PATH="+bin+":"+os.Getenv("PATH"), "GOCACHE="+strings.TrimSpace(string(goCache)), "XDG_CACHE_HOME="+t.TempDir(),
		"REGEN_LISTEN=127.0.0.1:0", "REGEN_ADMIN_LISTEN=127.0.0.1:0", "AWS_EC2_METADATA_DISABLED=true")

	site := "the site, before it is started"
	for line := range strings.Lines(strings.Join(blocks(t, "sh"), "")) {
		command, want, _ := strings.Cut(line, " # ")
		command, want = strings.TrimSpace(command), strings.TrimSpace(want)
		if stage, ok := elsewhere[command]; ok {
			if !regexp.MustCompile(`stages\+?=\(.*\b` + stage + `\b`).MatchString(read(t, root+"/.ci/run")) {
				t.Errorf("nothing runs %q: CI has no stage %s", command, stage)
			}
			continue
		}
		command = strings.NewReplacer("http://localhost:3000", origin.URL, "http://127.0.0.1:8080", site).Replace(command)
		cmd := exec.Command("bash", "-o", "pipefail", "-c", command)
		cmd.Dir, cmd.Env = root, env
		if strings.HasPrefix(command, "regen dev ") {
			cmd.Args[len(cmd.Args)-1] = "exec " + command
			dev := proc.Start(t, cmd)
			site = dev.Await(t, `(?i)site\s+(http://127\.0\.0\.1:\d+)`)
			dev.Await(t, `(?i)(dashboard)`)
		} else if out, err := cmd.CombinedOutput(); err != nil || !strings.Contains(string(out), want) {
			t.Fatalf("%s: %v; want %q in:\n%s", command, err, want, out)
		}
	}
}

func TestCodeCompiles(t *testing.T) {
	for _, code := range blocks(t, "go") {
		file := filepath.Join(t.TempDir(), "main.go")
		if err := os.WriteFile(file, []byte(code), 0o600); err != nil {
			t.Fatal(err)
		}
		if out, err := exec.Command("go", "build", "-o", os.DevNull, file).CombinedOutput(); err != nil {
			t.Errorf("%v: %s", err, out)
		}
	}
}

func TestLinksLeadSomewhere(t *testing.T) {
	top, _ := filepath.Glob(root + "/*.md")
	docs, _ := filepath.Glob(root + "/docs/*.md")
	link := regexp.MustCompile(`\]\(([^):#\s]*)(?:#([^)]*))?\)`)
	for _, page := range append(top, docs...) {
		for _, match := range link.FindAllStringSubmatch(read(t, page), -1) {
			target := filepath.Join(filepath.Dir(page), cmp.Or(match[1], filepath.Base(page)))
			if _, err := os.Stat(target); err != nil {
				t.Errorf("%s links to %s, which is not there", page, match[1])
			} else if match[2] != "" && !slices.Contains(anchors(read(t, target)), match[2]) {
				t.Errorf("%s links to %s, which has no heading %s", page, target, match[2])
			}
		}
	}
	for _, page := range docs {
		if name := "docs/" + filepath.Base(page); !strings.Contains(read(t, root+"/README.md"), "("+name+")") {
			t.Errorf("the README does not list %s", name)
		}
	}
}

// anchors returns the names by which a page's headings are linked to.
func anchors(page string) (names []string) {
	for _, heading := range regexp.MustCompile(`(?m)^#+ (.*)`).FindAllStringSubmatch(page, -1) {
		words := regexp.MustCompile(`[^\w -]`).ReplaceAllString(strings.ToLower(heading[1]), "")
		names = append(names, strings.ReplaceAll(words, " ", "-"))
	}
	return names
}

func read(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}
