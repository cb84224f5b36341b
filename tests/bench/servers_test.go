//go:build bench

package bench

import (
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/regen/regen/internal/awstest"
	"github.com/regen/regen/tests/internal/proc"
)

// A server is a process that listens on loopback.
type server struct {
	*proc.Process
	name, url string
}

func freeAddress(t testing.TB) string {
	t.Helper()
	l, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	defer l.Close()
	return l.Addr().String()
}

// startServer runs cmd, and waits until it listens at address.
func startServer(t testing.TB, name, address string, cmd *exec.Cmd) server {
	t.Helper()
	if cmd.Err != nil {
		t.Fatalf(`%v: "make bench" installs the peers`, cmd.Err)
	}
	p := proc.Start(t, cmd)
	t.Cleanup(func() { // asked politely, it also stops its children
		_ = p.Signal(syscall.SIGTERM)
		_ = p.Wait()
	})
	proc.Eventually(t, name+" to listen", func() bool {
		if !p.Running() {
			t.Fatalf("%s exited", cmd)
		}
		conn, err := net.Dial("tcp", address)
		return err == nil && conn.Close() == nil
	})
	return server{p, name, "http://" + address}
}

func startRegen(t *testing.T, aws *awstest.AWS, origin string) server {
	t.Helper()
	// A busy machine must not pass for an outage.
	r := proc.StartRegen(t, append(aws.Env(), "REGEN_STORE_TIMEOUT=10s"), "serve", "--origin", origin)
	return server{r.Process, "regen", r.Site}
}

func startBare(t testing.TB, copyOf string) server {
	t.Helper()
	binary, address := filepath.Join(t.TempDir(), "bare"), freeAddress(t)
	run(t, exec.Command("go", "build", "-buildvcs=false", "-tags", "bench", "-o", binary, "./peers/bare"))
	return startServer(t, "bare Go", address, exec.Command(binary, address, copyOf))
}

// startPrivate runs an origin whose one small page is for no cache to keep.
func startPrivate(t testing.TB) server {
	t.Helper()
	model := httptest.NewServer(&origin{private: func(string) bool { return true }})
	defer model.Close()
	return startBare(t, model.URL)
}

func startVarnish(t *testing.T, origin string) server {
	t.Helper()
	// Varnish logs to a file that it maps, and its manual asks that this be in memory.
	dir, err := os.MkdirTemp("/dev/shm", "varnish") //nolint:usetesting // t.TempDir may be on disk.
	check(t, err)
	t.Cleanup(func() { os.RemoveAll(dir) })
	address := freeAddress(t)
	s := startServer(t, "Varnish", address, exec.Command("varnishd", "-F", "-j", "none", "-T", "none", "-n", dir,
		"-a", address, "-b", strings.TrimPrefix(origin, "http://"), "-s", "malloc,64m",
		"-p", "http_gzip_support=off")) // or it would keep the page zipped, and unzip it for each hit
	s.Await(t, "Child starts")
	return s
}

func startNginx(t *testing.T, origin string, size, workers int) server {
	t.Helper()
	dir, address := t.TempDir(), freeAddress(t)
	user := ""
	if os.Geteuid() == 0 {
		user = "user root;" // or its workers could not read dir
	}
	nopush := "on"
	if size == largePage {
		nopush = "off" // on loopback it nearly doubles the small page's rate, and stalls each large one for 40 ms
	}
	check(t, os.WriteFile(filepath.Join(dir, "nginx.conf"), fmt.Appendf(nil, `%s
daemon off; worker_processes %d; pid pid; error_log stderr;
events { worker_connections 1024; }
http {
	access_log off; sendfile on; tcp_nopush %s; keepalive_requests 1000000; open_file_cache max=100;
	client_body_temp_path tmp; proxy_temp_path tmp; fastcgi_temp_path tmp; uwsgi_temp_path tmp; scgi_temp_path tmp;
	proxy_cache_path cache keys_zone=pages:1m;
	server { listen %s reuseport; location / { proxy_pass %s; proxy_cache pages; } }
}`, user, workers, nopush, address, origin), 0o600))
	return startServer(t, "nginx", address, exec.Command("nginx", "-e", "stderr", "-p", dir, "-c", "nginx.conf"))
}

// nextPage is a static page of the Next.js example.
const nextExample, nextPage = "../../examples/nextjs", "/about"

// startNext runs a copy of the Next.js example, with nextPage padded to size.
func startNext(t *testing.T, size int) server {
	t.Helper()
	example, err := filepath.Abs(nextExample)
	check(t, err)
	dir, address := t.TempDir(), freeAddress(t)
	run(t, exec.Command("cp", "-R", example+"/.next", example+"/content", example+"/package.json", dir))
	check(t, os.Symlink(example+"/node_modules", dir+"/node_modules"))

	host, port, _ := net.SplitHostPort(address)
	cmd := exec.Command("node", "node_modules/next/dist/bin/next", "start", "--hostname", host, "--port", port)
	cmd.Dir, cmd.Env = dir, append(os.Environ(), "NEXT_TELEMETRY_DISABLED=1")
	s := startServer(t, "next start", address, cmd)

	if short := size - len(get(t, s.url+nextPage, nil)); short > 0 {
		var manifest struct {
			Preview struct{ PreviewModeID string }
		}
		text, err := os.ReadFile(dir + "/.next/prerender-manifest.json")
		check(t, err)
		check(t, json.Unmarshal(text, &manifest))
		// The text is in the page twice: as HTML, and for React.
		check(t, os.WriteFile(dir+"/content/about.txt", []byte(prose(short/2)), 0o600))
		get(t, s.url+nextPage, http.Header{"X-Prerender-Revalidate": {manifest.Preview.PreviewModeID}})
	}
	return s
}

// plainClient, like wrk, asks for no compression.
var plainClient = &http.Client{Transport: &http.Transport{DisableCompression: true}}

func get(t *testing.T, url string, header http.Header) string {
	t.Helper()
	body, err := fetch(url, header)
	check(t, err)
	return body
}

func fetch(url string, header http.Header) (string, error) {
	req, err := http.NewRequest(http.MethodGet, url, nil)
	if err != nil {
		return "", err
	}
	req.Header = header
	resp, err := plainClient.Do(req)
	if err != nil {
		return "", err
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		return "", fmt.Errorf("GET %s: %s", url, resp.Status)
	}
	body, err := io.ReadAll(resp.Body)
	return string(body), err
}

func run(t testing.TB, cmd *exec.Cmd) string {
	t.Helper()
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v (\"make bench\" installs the peers)\n%s", cmd, err, out)
	}
	return string(out)
}

// find returns what pattern's group matches in text.
func find(t testing.TB, pattern, text string) string {
	t.Helper()
	match := regexp.MustCompile(pattern).FindStringSubmatch(text)
	if match == nil {
		t.Fatalf("nothing matches %s in:\n%s", pattern, text)
	}
	return match[1]
}

func findNumber(t testing.TB, pattern, text string) float64 {
	t.Helper()
	n, err := strconv.ParseFloat(find(t, pattern, text), 64)
	check(t, err)
	return n
}

// peakMemory is the most that a process has had resident, in MiB.
func peakMemory(t *testing.T, pid int) float64 {
	t.Helper()
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	check(t, err)
	return findNumber(t, `VmHWM:\s*(\d+) kB`, string(status)) / 1024
}
