package idemhttp_test

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/regen/regen/idempotency"
	"github.com/regen/regen/idempotency/idemhttp"
	"github.com/regen/regen/idempotency/memstore"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newGuard(t *testing.T, opts ...idempotency.Option) *idempotency.Guard {
	g, err := idempotency.New(memstore.New(), opts...)
	must(t, err)
	return g
}

// A site is a guarded handler that names each of its runs in the header Run.
type site struct {
	*testing.T
	http.Handler
	guard *idempotency.Guard
}

func newSite(t *testing.T, opts idemhttp.Options, h http.HandlerFunc) site {
	var runs atomic.Int32
	g := newGuard(t)
	return site{t, idemhttp.Middleware(g, opts)(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Run", fmt.Sprint(runs.Add(1)))
		h(w, r)
	})), g}
}

func echo(w http.ResponseWriter, r *http.Request) { _, _ = io.Copy(w, r.Body) }

// send makes a request such as "POST /path", with headers such as "Name: value".
func send(ctx context.Context, h http.Handler, line, body string, headers ...string) *httptest.ResponseRecorder {
	method, target, _ := strings.Cut(line, " ")
	r := httptest.NewRequestWithContext(ctx, method, target, strings.NewReader(body))
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		r.Header.Add(name, value)
	}
	w := httptest.NewRecorder()
	h.ServeHTTP(w, r)
	return w
}

// want checks an answer, written as "200 run 1", "200 replay 1" or "422 problem".
func (s site) want(want, line, body string, headers ...string) *httptest.ResponseRecorder {
	s.Helper()
	w := send(s.Context(), s.Handler, line, body, headers...)
	got := fmt.Sprint(w.Code, " run ", w.Header().Get("Run"))
	if w.Header().Get("Idempotent-Replayed") == "true" {
		got = strings.Replace(got, "run", "replay", 1)
	}
	if isProblem(w) {
		got = fmt.Sprint(w.Code, " problem")
	}
	if got != want {
		s.Errorf("%s %.40q %q: got %s, want %s", line, body, headers, got, want)
	}
	return w
}

func isProblem(w *httptest.ResponseRecorder) bool {
	var doc struct {
		Status        int
		Title, Detail string
	}
	return w.Header().Get("Content-Type") == "application/problem+json" &&
		json.Unmarshal(w.Body.Bytes(), &doc) == nil && doc.Status == w.Code && doc.Title != "" && doc.Detail != ""
}

const (
	post  = "POST /orders"
	key   = "Idempotency-Key: k"
	alice = "Authorization: Bearer alice"
	bob   = "Authorization: Bearer bob"
)

func TestReplay(t *testing.T) {
	s := newSite(t, idemhttp.Options{}, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Set-Cookie", "session=secret")
		w.Header().Set("Location", "/orders/1")
		w.Header().Set("Asked-For", r.Header.Get("Accept-Encoding"))
		w.WriteHeader(http.StatusEarlyHints)
		w.WriteHeader(http.StatusCreated)
		echo(w, r)
	})
	const body = "\x00\xff binary"
	first := s.want("201 run 1", post, body, key, "Accept-Encoding: br").Header()
	w := s.want("201 replay 1", post, body, `Idempotency-Key: "k"`)
	h := w.Header()
	if w.Body.String() != body || h.Get("Location") != "/orders/1" || !strings.Contains(h.Get("Idempotent-Run"), "started=") {
		t.Errorf("the replay is %q with %v", w.Body, h)
	}
	if first.Get("Set-Cookie") == "" || h.Get("Set-Cookie") != "" || h.Get("Asked-For") != "" {
		t.Errorf("the first header is %v and the replay's %v", first, h)
	}
}

func TestOuterHandlersKeepTheirVary(t *testing.T) {
	s := newSite(t, idemhttp.Options{}, func(w http.ResponseWriter, _ *http.Request) { w.Header().Set("Vary", "Accept") })
	guarded := s.Handler
	s.Handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Vary", "Origin")
		guarded.ServeHTTP(w, r)
	})
	for _, answer := range []string{"200 run 1", "200 replay 1"} {
		if vary := strings.Join(s.want(answer, post, "", key).Header()["Vary"], ", "); vary != "Origin, Accept" {
			t.Errorf("%s varies on %s", answer, vary)
		}
	}
}

func TestKeys(t *testing.T) {
	s := newSite(t, idemhttp.Options{}, echo)
	s.want("200 run 1", post, "a")
	s.want("200 run 2", post, "b")
	s.want("200 run 3", post, "b")
	s.want("200 run 4", "GET /orders", "", key)
	s.want("200 run 5", "GET /orders", "", key)
	for _, bad := range []string{"", `""`, `"open`, strings.Repeat("k", 256)} {
		s.want("400 problem", post, "", "Idempotency-Key: "+bad)
	}
	s.want("400 problem", post, "", key, "Idempotency-Key: second")

	s = newSite(t, idemhttp.Options{RequireKey: true}, echo)
	s.want("400 problem", post, "a")
	s.want("200 run 1", "GET /orders", "")
	s.want("200 run 2", "DELETE /orders/1?q=\xff", "", key)
	s.want("200 replay 2", "DELETE /orders/1?q=\xff", "", key)
}

func TestWhileRunningAndAfter(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSite(t, idemhttp.Options{}, func(http.ResponseWriter, *http.Request) { time.Sleep(time.Second) })
		go s.want("200 run 1", post, `{"a":1,"b":2}`, key)
		for _, same := range []string{"409 problem", "200 replay 1"} {
			synctest.Wait()
			s.want(same, post, `{"b":2, "a":1}`, key)
			s.want("422 problem", post, `{"a":1,"b":3}`, key)
			s.want("422 problem", "PUT /orders", `{"a":1,"b":2}`, key)
			s.want("422 problem", post+"?x", `{"a":1,"b":2}`, key)
			time.Sleep(time.Second)
		}
	})
}

func TestCallersStayApart(t *testing.T) {
	s := newSite(t, idemhttp.Options{}, echo)
	for _, how := range []string{"run", "replay"} {
		s.want("200 "+how+" 1", post, "", key, alice, "Cookie: seen="+how)
		s.want("200 "+how+" 2", post, "", key, bob)
		s.want("200 "+how+" 3", post, "", key, "X-Api-Key: carol")
		s.want("200 "+how+" 4", post, "", key, `Cookie: session=d"ave`)
	}
	s.want("422 problem", post, "", key, `Cookie: session=e"ve`)
	s.want("422 problem", post, "", key)
	s.want("422 problem", post, "", key, `Cookie: session=d"ave`, "X-Amzn-Oidc-Data: frank")
	s.want("200 run 5", post, "", key, "Apikey: grace")

	s = newSite(t, idemhttp.Options{Identity: idemhttp.Identity{Headers: []string{"x-user"}, Cookies: []string{"session"}}}, echo)
	s.want("200 run 1", post, "", key, "Cookie: session=a; theme=dark", alice)
	s.want("200 replay 1", post, "", key, "Cookie: theme=light; session=a", bob)
	s.want("200 run 2", post, "", key, "Cookie: session=b")
	s.want("200 run 3", post, "", key, "X-User: a")
	s.want("200 run 4", post, "", key, alice)
	s.want("200 replay 4", post, "", key, alice)
	s.want("422 problem", post, "", key, bob)

	s = newSite(t, idemhttp.Options{Identity: idemhttp.Identity{Shared: true}}, echo)
	s.want("200 run 1", post, "", key, alice)
	s.want("200 replay 1", post, "", key, bob)
	if w := send(idempotency.ContextWithScope(t.Context(), "b.example"), s.Handler, post, "", key); w.Header().Get("Run") != "2" {
		t.Error("another host was given the first one's reply")
	}
}

func TestByContent(t *testing.T) {
	s := newSite(t, idemhttp.Options{ByContent: true}, echo)
	s.want("200 run 1", post, `{"a":1,"b":2}`, alice)
	s.want("200 replay 1", post, `{"b":2, "a":1}`, alice, key)
	s.want("200 run 2", post, `{"a":1,"b":2}`, bob)
	s.want("200 run 3", post+"?x", `{"a":1,"b":2}`, alice)
	s.want("200 run 4", post, `{"a":1,"b":2}`, "Cookie: session=a")
	s.want("200 run 5", post, `{"a":1,"b":2}`, "Cookie: session=a")
	s.want("200 run 6", post, "[1, 2]", alice, "Content-Type: text/plain")
	s.want("200 run 7", post, "[1,2]", alice, "Content-Type: text/plain")
	s.want("200 run 8", post, "text REGEN_NOCACHE", alice)
	s.want("200 run 9", post, "text REGEN_NOCACHE", alice)
	for boundary, want := range []string{"200 run 10", "200 replay 10"} {
		s.want(want, post, fmt.Sprintf("--b%d\r\n\r\nfile\r\n--b%[1]d--", boundary), alice, fmt.Sprint("Content-Type: multipart/form-data; boundary=b", boundary))
	}

	synctest.Test(t, func(t *testing.T) {
		s := newSite(t, idemhttp.Options{ByContent: true}, func(http.ResponseWriter, *http.Request) { time.Sleep(time.Second) })
		go s.want("200 run 1", post, "", alice)
		synctest.Wait()
		s.want("200 replay 1", post, "", alice)
	})
}

func TestWhatIsKeptAndForHowLong(t *testing.T) {
	const never, hour, week = "run 2, run 3", "replay 1, run 2", "replay 1, replay 1"
	for status, kept := range map[int]string{204: week, 303: week, 402: hour, 404: hour, 401: never, 429: never, 500: never, 503: never} {
		synctest.Test(t, func(t *testing.T) {
			s := newSite(t, idemhttp.Options{}, func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(status) })
			s.want(fmt.Sprint(status, " run 1"), post, "", key)
			for answer := range strings.SplitSeq(kept, ", ") {
				s.want(fmt.Sprint(status, " ", answer), post, "", key)
				time.Sleep(time.Hour)
			}
		})
	}
}

func TestBrokenRepliesFreeTheKey(t *testing.T) {
	s := newSite(t, idemhttp.Options{}, func(w http.ResponseWriter, r *http.Request) {
		if w.Header().Get("Run") == "1" {
			panic(http.ErrAbortHandler)
		}
		w.Header().Set("Content-Length", "10")
		echo(w, r)
	})
	func() {
		defer func() { _ = recover() }()
		s.want("a panic", post, "short", key)
	}()
	s.want("200 run 2", post, "short", key)
	s.want("200 run 3", post, "short", key)
}

func TestLimits(t *testing.T) {
	twice := func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		_, _ = w.Write(body)
		_, _ = w.Write(body)
	}
	s := newSite(t, idemhttp.Options{MaxBody: 4}, twice)
	s.want("413 problem", post, "12345", key)
	if w := s.want("200 run 1", post, "123", key); w.Body.String() != "123123" {
		t.Errorf("a large reply became %q", w.Body)
	}
	s.want("410 problem", post, "123", key)

	s = newSite(t, idemhttp.Options{MaxBody: 4, ByContent: true}, twice)
	for i, body := range []string{"123", "123", "1234567", "1234567"} {
		if w := s.want(fmt.Sprint("200 run ", i+1), post, body, alice); w.Body.String() != body+body {
			t.Errorf("%q passed through as %q", body, w.Body)
		}
	}
}

type downStore struct{ idempotency.Store }

var errDown = errors.New("db.internal refused the connection")

func (downStore) Claim(context.Context, idempotency.Record) (idempotency.Record, error) {
	return idempotency.Record{}, errDown
}

func (downStore) Get(context.Context, string) (idempotency.Record, error) {
	return idempotency.Record{}, errDown
}

func downGuard(t *testing.T) *idempotency.Guard {
	g, err := idempotency.New(downStore{})
	must(t, err)
	return g
}

func TestStoreDown(t *testing.T) {
	var log strings.Builder
	guard := idemhttp.Middleware(downGuard(t), idemhttp.Options{Logger: slog.New(slog.NewTextHandler(&log, nil))})
	w := site{T: t, Handler: guard(http.HandlerFunc(echo))}.want("503 problem", post, "", key)
	if strings.Contains(w.Body.String(), "db.internal") || !strings.Contains(log.String(), "db.internal") {
		t.Errorf("the cause belongs in the log (%q), not the answer (%q)", &log, w.Body)
	}
}

func TestHandlerThatRunsOutOfTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSite(t, idemhttp.Options{Logger: slog.New(slog.DiscardHandler)}, func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() })
		s.want("504 problem", post, "", key)
		s.want("504 problem", post, "", key)
	})
}

// The origin, behind a reverse proxy, streams the start of its reply. The client
// reads that and hangs up, and only then does the origin go on.
func TestClientHangsUpAndRetries(t *testing.T) {
	hungUp, rest := make(chan struct{}), strings.Repeat("x", 1<<20)
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(w, "started\n")
		_ = http.NewResponseController(w).Flush()
		<-hungUp
		_, _ = io.WriteString(w, rest)
	}))
	defer origin.Close()
	target, err := url.Parse(origin.URL)
	must(t, err)
	s := newSite(t, idemhttp.Options{}, httputil.NewSingleHostReverseProxy(target).ServeHTTP)
	front := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		context.AfterFunc(r.Context(), func() { close(hungUp) })
		s.ServeHTTP(w, r)
	}))

	req, err := http.NewRequestWithContext(t.Context(), http.MethodPost, front.URL+"/orders", strings.NewReader("body"))
	must(t, err)
	req.Header.Set("Idempotency-Key", "k")
	resp, err := front.Client().Do(req)
	must(t, err)
	_, err = bufio.NewReader(resp.Body).ReadString('\n')
	must(t, errors.Join(err, resp.Body.Close()))
	front.Close() // waits for the handler

	if w := s.want("200 replay 1", post, "body", key); w.Body.String() != "started\n"+rest {
		t.Errorf("the retry got %d bytes", w.Body.Len())
	}
}

// Whatever a client sends is refused cleanly, or runs once and is replayed.
func FuzzRequest(f *testing.F) {
	f.Add("k", "application/json", "a=b", `{"a":[1,"\ud800"]}`)
	f.Add(`"k\""; p=1`, "multipart/form-data; boundary=b", "\xff;;=", "--b\r\n\xff--b--")
	f.Add(`"`, ";", "", "")
	f.Fuzz(func(t *testing.T, key, contentType, cookie, body string) {
		s := newSite(t, idemhttp.Options{}, echo)
		headers := []string{"Idempotency-Key: " + key, "Content-Type: " + contentType, "Cookie: " + cookie}
		if w := send(t.Context(), s.Handler, post, body, headers...); w.Code == http.StatusBadRequest && isProblem(w) {
			return
		}
		if strings.Contains(strings.ToUpper(body+contentType), "CACHE") {
			return
		}
		if w := s.want("200 replay 1", post, body, headers...); w.Body.String() != body {
			t.Errorf("the replay is %q", w.Body)
		}
	})
}
