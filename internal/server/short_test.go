package server

import (
	"bufio"
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/regen/regen/isr"
)

func get(path string, fields ...string) string {
	return "GET " + path + " HTTP/1.1\r\n" + strings.Join(append([]string{"Host: x"}, fields...), "\r\n") + "\r\n\r\n"
}

// hits are requests that the short path takes.
var hits = []string{
	getHead, get("/long"), get("/vary"), get("/untyped"), get("/empty"), get("/204"), get("/299"), get("/301"), get("/404"),
	get("/long", "Accept-Encoding: gzip"), get("/long", "Accept-Encoding: br"), get("/", `If-None-Match: "1"`),
	get("/", "Connection: Keep-Alive", "X-Request-Id: r1"), get("/", "Content-Length: 0"), get("/", "X-Folded: a", " b"),
	"HEAD /long HTTP/1.1\r\nHost: x\r\n\r\n", "GET /301 HTTP/1.1\nHost: alias\n\n",
}

// others are what it must leave to net/http.
var others = []string{
	get("/new"), get("/own"), get("/vary", "Accept-Language: fr"), get("/", "Cookie: member=1"), get("/", "Authorization: Basic eDp5"),
	get("/", "Cache-Control: no-cache"), get("/long", "Range: bytes=1-2"), get("/", "Connection: close"), get("/", "Connection: a close"),
	get("/", "Expect: x"), get("/", "Upgrade: websocket", "Connection: upgrade"), get("/" + strings.Repeat("a", 8200)),
	get("/", "X-Long: "+strings.Repeat("a", 9000)), get("/", "X-Long: "+strings.Repeat("a", 2*maxHeaderBytes)),
	get("/", "Content-Length: 28") + get("/404"), get("/", "Transfer-Encoding: chunked") + "1b\r\n" + getHead + "\r\n0\r\n\r\n",
	get("/", "Content-Length: 1", "Content-Length: 2"), get("/", "Transfer-Encoding: gzip"), get("/", "Content-Length : 27"),
	get("/", "Host: y"), get("/", "X-Bad: \x01"), postHead + "hello\r\n", "\r\n", "GE", "garbage\r\n",
	"GET / HTTP/1.0\r\nHost: x\r\nConnection: keep-alive\r\n\r\n", "GET / HTTP/1.0\r\nHost: x\r\n\r\n", "GET / HTTP/2.0\r\nHost: x\r\n\r\n",
	"GET / HTTP/1.1\r\n\r\n", "GET / HTTP/1.1\r\nHost: a b\r\n\r\n", "GET http://x/ HTTP/1.1\r\n\r\n", "GET / HTTP/1.1\r\nHost: x\r\n",
	"OPTIONS * HTTP/1.1\r\nHost: x\r\n\r\n", "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n",
}

// compare checks that the short path changes nothing that can be seen, and returns how many requests it answered.
func compare(t *testing.T, plain bool, data string, cuts []byte) (short int64) {
	t.Helper()
	with, without := converse(t, true, plain, []byte(data), cuts), converse(t, false, plain, []byte(data), cuts)
	if short, with.short = with.short, 0; with != without {
		t.Errorf("%.300q, cut at %v\nwith the short path: %+v\nwithout: %+v", data, cuts, with, without)
	}
	return short
}

func TestShortPathTakesOnlyPlainHits(t *testing.T) {
	for _, plain := range []bool{true, false} {
		for _, request := range hits {
			if n := compare(t, plain, getHead+request+request, nil); n != 2 {
				t.Errorf("the short path answered %d of two %q", n, request)
			}
		}
		for _, request := range others {
			if n := compare(t, plain, getHead+getHead+request, nil); n != 1 {
				t.Errorf("the short path answered %d requests, where the second is %.100q", n, request)
			}
			compare(t, plain, getHead+request+getHead+getHead, nil)
		}
	}
}

func TestShortPathInAnyOrderAndPieces(t *testing.T) {
	dice, short := rand.New(rand.NewPCG(1, 2)), int64(0)
	for range 200 {
		var data strings.Builder
		for range 12 {
			from := [...][]string{hits, hits, hits, hits, {get("/brief")}, others}[dice.IntN(6)]
			data.WriteString(from[dice.IntN(len(from))])
		}
		cuts := make([]byte, dice.IntN(12))
		for i := range cuts {
			cuts[i] = byte(dice.Uint32())
		}
		short += compare(t, dice.IntN(2) == 0, data.String(), cuts)
	}
	if short < 200 {
		t.Errorf("only %d requests took the short path", short)
	}
}

func FuzzShortPath(f *testing.F) {
	for i, request := range append(hits, others...) {
		if len(request) < 1000 {
			f.Add(i%2 == 0, request+getHead+get("/brief")+request, []byte{10, byte(i * 37)})
		}
	}
	f.Fuzz(func(t *testing.T, plain bool, data string, cuts []byte) {
		// Within 4 KiB of its limit, whether net/http takes a header depends on how it is cut.
		if len(data) < maxHeaderBytes {
			compare(t, plain, getHead+data, cuts)
		}
	})
}

// A visitor has a connection that is on the short path.
type visitor struct {
	net.Conn
	t       *testing.T
	replies *bufio.Reader
}

func (s *site) visitor(t *testing.T) visitor {
	conn, before := s.dial(t), s.short.Load()
	v := visitor{conn, t, bufio.NewReader(conn)}
	v.want("HIT")
	if v.want("HIT"); s.short.Load() != before+1 {
		t.Fatal("the second hit did not take the short path")
	}
	return v
}

func (v visitor) want(cache string) {
	v.t.Helper()
	io.WriteString(v, getHead)
	if got, err := v.read(); got != cache || err != nil {
		v.t.Fatalf("got %q, %v; want a %s", got, err, cache)
	}
}

func (v visitor) read() (cache string, err error) {
	defer synctest.Wait()
	reply, err := http.ReadResponse(v.replies, nil)
	if err != nil {
		return "", err
	}
	defer reply.Body.Close()
	_, err = io.Copy(io.Discard, reply.Body)
	return reply.Header.Get("X-Regen-Cache"), err
}

func TestShortPathSeesPurges(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := openSite(t, true, true)
		other, err := isr.New(isr.Config{DynamoDB: &s.table, S3: noBucket{}, Bucket: "pages"})
		if err != nil {
			t.Fatal(err)
		}
		for purger, lag := range map[*isr.Coordinator]time.Duration{s.Coordinator: 0, other: time.Second} {
			v := s.visitor(t)
			if _, err := purger.Purge(t.Context(), isr.Purge{Paths: []string{"/"}}); err != nil {
				t.Fatal(err)
			}
			time.Sleep(lag)
			v.want("MISS")
		}
	})
}

// Were it to wait, a stop could come before it had given the request back.
func TestShortPathWaitsForNoCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := openSite(t, true, true)
		v, before := s.visitor(t), s.short.Load()
		time.Sleep(time.Second)
		if v.want("HIT"); s.short.Load() != before {
			t.Error("the short path read the ledger")
		}
	})
}

type noBucket struct{ isr.S3Client }

func TestShortPathDrains(t *testing.T) {
	for name, reads := range map[string]bool{"a slow reader finishes": true, "a stalled one is cut off": false} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				s := openSite(t, true, true)
				idle, busy := s.visitor(t), s.visitor(t)
				io.WriteString(busy, get("/long"))
				synctest.Wait()

				ctx, cancel := context.WithTimeout(t.Context(), drainTimeout)
				defer cancel()
				began, stopped := time.Now(), make(chan error, 1)
				go func() { stopped <- s.server.Shutdown(ctx) }()
				if _, err := idle.read(); err == nil || time.Since(began) > 0 {
					t.Errorf("an idle connection ended after %v with %v", time.Since(began), err)
				}
				time.Sleep(drainTimeout - time.Second)
				if len(stopped) > 0 {
					t.Fatal("Shutdown did not wait for a reply")
				}
				if !reads {
					time.Sleep(2 * time.Second)
				}
				if _, err := busy.read(); (err == nil) != reads {
					t.Errorf("the reply ended with %v", err)
				}
				if err := <-stopped; errors.Is(err, context.DeadlineExceeded) == reads {
					t.Errorf("Shutdown returned %v", err)
				}
			})
		})
	}
}

func TestShortPathCutsAStalledReader(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		v := openSite(t, true, true).visitor(t)
		io.WriteString(v, get("/long"))
		time.Sleep(stallTimeout + time.Second)
		if _, err := v.read(); err == nil {
			t.Error("the reply was still there")
		}
	})
}
