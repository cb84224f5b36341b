//go:build bench

package bench

import (
	"bufio"
	"bytes"
	"context"
	"io"
	"log/slog"
	"maps"
	"math"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/regen/regen/internal/awstest"
	regen "github.com/regen/regen/internal/server"
	"github.com/regen/regen/internal/settings"
)

// browserRequest has the headers that cost a cache some thought.
var browserRequest = "GET " + pagePath(1) + " HTTP/1.1\r\nHost: www.example.com\r\nAccept: text/html\r\n" +
	"Accept-Encoding: gzip, deflate, br, zstd\r\nCookie: theme=dark; consent=yes\r\n\r\n"

// TestAllocations counts all that a server allocates for a hit, net/http's share included.
func TestAllocations(t *testing.T) {
	allocations := func(hit func()) float64 {
		const batch = 100 // AllocsPerRun rounds down, and this rounds to the nearest
		return math.Round(testing.AllocsPerRun(sized(50, 2), func() {
			for range batch {
				hit()
			}
		}) / batch)
	}
	var s section
	s.table("allocations for a hit", "regen", "bare Go", "target")
	for _, kind := range [][2]string{{"as wrk asks", wrkRequest}, {"as a browser asks", browserRequest}} {
		ours, bare := hitters(t, kind[1])
		n, floor := allocations(ours), allocations(bare)
		s.row(kind[0], number(n), number(floor), atMost(n, floor+3))
	}
	s.report(t)
}

var wrkRequest = "GET " + pagePath(1) + " HTTP/1.1\r\nHost: www.example.com\r\n\r\n"

// serveHere starts the server of "regen serve" in this process, and returns its URL.
func serveHere(t testing.TB, origin string) string {
	aws := awstest.New(t)
	env := map[string]string{
		"REGEN_ORIGIN": origin, "REGEN_LISTEN": "127.0.0.1:0", "REGEN_ADMIN_LISTEN": "127.0.0.1:0", "REGEN_STORE_TIMEOUT": "10s",
		"REGEN_TABLE": aws.Table, "REGEN_BUCKET": aws.Bucket, "REGEN_QUEUE": aws.QueueURL,
	}
	loaded, err := settings.Load(settings.Source{Env: func(name string) string { return env[name] }})
	check(t, err)
	srv, err := regen.Open(t.Context(), regen.Config{Settings: loaded, AWS: aws.Config, Logger: slog.New(slog.DiscardHandler), Poll: time.Second})
	check(t, err)
	ctx, stop := context.WithCancel(context.Background())
	stopped := make(chan error)
	go func() { stopped <- srv.Run(ctx) }()
	t.Cleanup(func() {
		stop()
		check(t, <-stopped)
	})
	return srv.SiteURL
}

// hitters starts the server of "regen serve" in this process, and a bare one
// with the same reply. Each function makes one request, and allocates nothing.
func hitters(t testing.TB, request string) (ours, bare func()) {
	origin := httptest.NewServer(&origin{lifetime: time.Hour})
	t.Cleanup(origin.Close)
	conn := dial(t, serveHere(t, origin.URL), request)
	conn.read(t)
	conn.read(t) // a first visit with cookies stores nothing
	header, body := conn.read(t)
	if cache := header.Get("X-Regen-Cache"); cache != "HIT" {
		t.Fatalf("the third visit is a %s", cache)
	}
	floor := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		maps.Copy(w.Header(), header)
		w.Write(body)
	}))
	t.Cleanup(floor.Close)
	other := dial(t, floor.URL, request)
	return func() { conn.skim(t, body) }, func() { other.skim(t, body) }
}

// A rawClient repeats one request on one connection.
type rawClient struct {
	conn            net.Conn
	request, buffer []byte
}

func dial(t testing.TB, url, request string) *rawClient {
	conn, err := net.Dial("tcp", strings.TrimPrefix(url, "http://"))
	check(t, err)
	t.Cleanup(func() { conn.Close() })
	return &rawClient{conn, []byte(request), make([]byte, 4*smallPage)}
}

func (c *rawClient) read(t testing.TB) (http.Header, []byte) {
	_, err := c.conn.Write(c.request)
	check(t, err)
	resp, err := http.ReadResponse(bufio.NewReader(c.conn), nil)
	check(t, err)
	body, err := io.ReadAll(resp.Body)
	check(t, err)
	return resp.Header, body
}

// skim reads a reply that ends in body, without parsing it.
func (c *rawClient) skim(t testing.TB, body []byte) {
	_, err := c.conn.Write(c.request)
	for total := 0; err == nil && !bytes.HasSuffix(c.buffer[:total], body); {
		var n int
		n, err = c.conn.Read(c.buffer[total:])
		total += n
	}
	if err != nil {
		t.Fatal(err)
	}
}
