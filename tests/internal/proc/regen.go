package proc

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"

	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"
)

// Token opens the control API of every [Regen].
const Token = "the-token-of-a-test-server"

var binary string // set by Main

// Main builds regen, runs the tests and returns their exit code. A package that
// starts regen calls it from TestMain.
func Main(m *testing.M) int {
	dir, err := os.MkdirTemp("", "regen-test-")
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		return 1
	}
	defer os.RemoveAll(dir)
	binary = filepath.Join(dir, "regen")
	build := exec.Command("go", "build", "-buildvcs=false", "-ldflags=-w", "-o", binary, "github.com/regen/regen/cmd/regen")
	if out, err := build.CombinedOutput(); err != nil {
		fmt.Fprintf(os.Stderr, "build regen: %v\n%s", err, out)
		return 1
	}
	return m.Run()
}

// Command returns a regen command with an empty home and working directory, and
// none of this process's environment: it finds no settings or credentials but
// those in env.
func Command(t testing.TB, env []string, args ...string) *exec.Cmd {
	cmd := exec.Command(binary, args...)
	cmd.Dir = t.TempDir()
	cmd.Env = slices.Concat([]string{
		"HOME=" + cmd.Dir,
		"AWS_EC2_METADATA_DISABLED=true",
		"REGEN_LISTEN=127.0.0.1:0",
		"REGEN_ADMIN_LISTEN=127.0.0.1:0",
		"REGEN_ADMIN_TOKEN=" + Token,
	}, env)
	return cmd
}

// A Regen is a running "regen dev" or "regen serve".
type Regen struct {
	*Process
	Site, Control string // URLs
}

// StartRegen starts the [Command] and waits until it listens.
func StartRegen(t testing.TB, env []string, args ...string) *Regen {
	t.Helper()
	return StartBinary(t, binary, env, args...)
}

// StartBinary is [StartRegen] for another build of regen.
func StartBinary(t testing.TB, path string, env []string, args ...string) *Regen {
	t.Helper()
	cmd := Command(t, env, args...)
	cmd.Path, cmd.Args[0] = path, path
	p := Start(t, cmd)
	const url = `\W+(http://[0-9.:]+)`
	return &Regen{Process: p, Site: p.Await(t, "site"+url), Control: p.Await(t, "control"+url)}
}

// Call makes a request of the control API, with body as JSON unless it is nil.
func (r *Regen) Call(client *http.Client, method, path string, body any) (status int, reply []byte, err error) {
	var encoded bytes.Buffer
	if body != nil {
		if err := json.NewEncoder(&encoded).Encode(body); err != nil {
			return 0, nil, err
		}
	}
	req, err := http.NewRequest(method, r.Control+path, &encoded)
	if err != nil {
		return 0, nil, err
	}
	req.Header.Set("Authorization", "Bearer "+Token)
	req.Header.Set("Content-Type", "application/json")
	resp, err := client.Do(req)
	if err != nil {
		return 0, nil, err
	}
	defer resp.Body.Close()
	reply, err = io.ReadAll(resp.Body)
	return resp.StatusCode, reply, err
}

// Metric returns the value of a gauge or counter that has no labels.
func (r *Regen) Metric(t testing.TB, name string) float64 {
	t.Helper()
	status, text, err := r.Call(http.DefaultClient, http.MethodGet, "/metrics", nil)
	if err != nil || status != http.StatusOK {
		t.Fatalf("GET /metrics: status %d, error %v", status, err)
	}
	parser := expfmt.NewTextParser(model.UTF8Validation)
	families, err := parser.TextToMetricFamilies(bytes.NewReader(text))
	if err != nil || len(families[name].GetMetric()) != 1 {
		t.Fatalf("/metrics has no single %s (error %v)", name, err)
	}
	metric := families[name].GetMetric()[0]
	return metric.GetGauge().GetValue() + metric.GetCounter().GetValue()
}
