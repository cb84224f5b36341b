package origin

import (
	"bufio"
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/coder/websocket"
)

func proxyTo(t testing.TB, base string, log io.Writer) *proxy {
	t.Helper()
	u, err := url.Parse(base)
	if err != nil {
		t.Fatal(err)
	}
	return New(Config{URL: u, Logger: slog.New(slog.NewTextHandler(log, nil))}).(*proxy)
}

func start(t *testing.T, h http.HandlerFunc) *httptest.Server {
	s := httptest.NewServer(h)
	t.Cleanup(s.Close)
	return s
}

// forward returns a request as an origin with this base path receives it.
func forward(t *testing.T, basePath string, r *http.Request) *http.Request {
	t.Helper()
	seen := make(chan *http.Request, 1)
	s := start(t, func(_ http.ResponseWriter, r *http.Request) { seen <- r })
	w := httptest.NewRecorder()
	proxyTo(t, s.URL+basePath, t.Output()).ServeHTTP(w, r)
	if w.Code != http.StatusOK {
		t.Fatalf("status %d", w.Code)
	}
	got := <-seen
	if got.Host != s.Listener.Addr().String() {
		t.Errorf("Host is %q, not the origin's", got.Host)
	}
	return got
}

func TestURLIsUntouched(t *testing.T) {
	for base, prefix := range map[string]string{"": "", "/": "", "/app/": "/app", "/a%2Fb": "/a%2Fb"} {
		for _, target := range []string{"/", "/a?_rsc", "/a?", "/a%20b/c%2Fd?q=x%26y+z", "/a;b?z=1;a=2&%zz", "//a//b/", "/caf%c3%a9", "/a..b/[id]"} {
			if got := forward(t, base, httptest.NewRequest(http.MethodGet, target, nil)).RequestURI; got != prefix+target {
				t.Errorf("base %q: %s arrived as %s", base, target, got)
			}
		}
	}
}

// closedAtItsEnd is a request's body as a server treats it when the reply begins at once.
type closedAtItsEnd struct{ data string }

func (b *closedAtItsEnd) Read(p []byte) (int, error) {
	if b.data == "" {
		return 0, http.ErrBodyReadAfterClose
	}
	n := copy(p, b.data)
	if b.data = b.data[n:]; b.data == "" {
		return n, io.EOF
	}
	return n, nil
}

func TestQuickReplyToAPostIsWhole(t *testing.T) {
	s := start(t, func(w http.ResponseWriter, r *http.Request) { io.Copy(w, r.Body) })
	r := httptest.NewRequest(http.MethodPost, "/form", &closedAtItsEnd{"a=1"})
	r.ContentLength = 3
	w := httptest.NewRecorder()
	proxyTo(t, s.URL, t.Output()).ServeHTTP(w, r)
	if w.Code != http.StatusOK || w.Body.String() != "a=1" {
		t.Errorf("got %d %q, want the form back", w.Code, w.Body)
	}
}

func TestPathStaysBelowTheBase(t *testing.T) {
	s := start(t, func(_ http.ResponseWriter, r *http.Request) { t.Errorf("the origin was asked for %s", r.RequestURI) })
	for _, target := range []string{"/../x", "/a/%2e%2e/%2E%2E/x", "/..%2Fx", "/..%5Cx", "/..;/x"} {
		w := httptest.NewRecorder()
		proxyTo(t, s.URL+"/app", t.Output()).ServeHTTP(w, httptest.NewRequest(http.MethodGet, target, nil))
		if w.Code != http.StatusBadRequest {
			t.Errorf("%s: status %d", target, w.Code)
		}
	}
}

func TestForwardingFields(t *testing.T) {
	for _, tt := range []struct {
		name string
		edit func(*http.Request)
		want string // host|proto|for
	}{
		{"visitor", func(*http.Request) {}, "site.example|http|198.51.100.7, 192.0.2.1"},
		{"TLS", func(r *http.Request) { r.TLS = &tls.ConnectionState{} }, "site.example|https|198.51.100.7, 192.0.2.1"},
		{"front proxy", func(r *http.Request) { r.Header.Set("X-Forwarded-Proto", "HTTPS, http") }, "site.example|https|198.51.100.7, 192.0.2.1"},
		{"no port", func(r *http.Request) { r.RemoteAddr = "2001:db8::1" }, "site.example|http|198.51.100.7, 2001:db8::1"},
		{"render", func(r *http.Request) { r.Host, r.RemoteAddr = "", "" }, "||"},
		{"render for a public host", func(r *http.Request) { r.URL.Scheme, r.RemoteAddr = "https", "" }, "site.example|https|"},
	} {
		t.Run(tt.name, func(t *testing.T) {
			r := httptest.NewRequest(http.MethodGet, "/", nil)
			r.Host = "site.example"
			r.Header = http.Header{
				"X-Forwarded-Host": {"other.example"}, "X-Forwarded-Proto": {"gopher"},
				"X-Forwarded-For": {"198.51.100.7"}, "Forwarded": {"host=other.example"},
			}
			tt.edit(r)
			h := forward(t, "", r).Header
			if got := h.Get("X-Forwarded-Host") + "|" + h.Get("X-Forwarded-Proto") + "|" + h.Get("X-Forwarded-For"); got != tt.want {
				t.Errorf("got %s, want %s", got, tt.want)
			}
			for name := range h {
				if !strings.HasPrefix(name, "X-Forwarded-") {
					t.Errorf("the origin also got %s: %s", name, h[name])
				}
			}
		})
	}
}

func TestFormPost(t *testing.T) {
	s := start(t, func(w http.ResponseWriter, r *http.Request) {
		name := r.PostFormValue("name")
		w.Header()["Set-Cookie"] = []string{r.Header.Get("Cookie"), "b=2"}
		w.Header().Set("Location", "http://"+r.Host+"/thanks?"+name)
		w.Header().Set("Content-Encoding", "gzip")
		w.WriteHeader(http.StatusSeeOther)
		io.WriteString(w, "as sent")
	})
	r := httptest.NewRequest(http.MethodPost, "/", strings.NewReader("name=ann"))
	r.Header = http.Header{"Content-Type": {"application/x-www-form-urlencoded"}, "Cookie": {"a=1"}}
	w := httptest.NewRecorder()
	proxyTo(t, s.URL, t.Output()).ServeHTTP(w, r)
	h := w.Header()
	if w.Code != http.StatusSeeOther || h.Get("Location") != "/thanks?ann" || strings.Join(h["Set-Cookie"], " ") != "a=1 b=2" || w.Body.String() != "as sent" {
		t.Errorf("status %d, header %v, body %q", w.Code, h, w.Body)
	}
}

func TestNoTypeIsGuessed(t *testing.T) {
	s := start(t, func(w http.ResponseWriter, _ *http.Request) {
		w.Header()["Content-Type"] = nil
		io.WriteString(w, "<html>")
	})
	reply, err := http.Get(start(t, proxyTo(t, s.URL, t.Output()).ServeHTTP).URL)
	if err != nil {
		t.Fatal(err)
	}
	defer reply.Body.Close()
	if got := reply.Header["Content-Type"]; got != nil {
		t.Errorf("Content-Type is %q", got)
	}
}

func TestEarlyHints(t *testing.T) {
	s := start(t, func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(http.StatusEarlyHints)
		w.Header()["Content-Type"] = nil
		io.WriteString(w, "<html>")
	})
	front := start(t, proxyTo(t, s.URL, t.Output()).ServeHTTP)
	for proto, hinted := range map[string]bool{"HTTP/1.1": true, "HTTP/1.0": false} {
		conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", front.Listener.Addr().String())
		if err != nil {
			t.Fatal(err)
		}
		io.WriteString(conn, "GET / "+proto+"\r\nHost: x\r\nConnection: close\r\n\r\n")
		raw, _ := io.ReadAll(conn)
		conn.Close()
		got := string(raw)
		if strings.HasPrefix(got, proto+" 103") != hinted || !strings.Contains(got, proto+" 200") || strings.Contains(got, "Content-Type") {
			t.Errorf("%s: got %q, want hints %t and a 200 with no type", proto, got, hinted)
		}
	}
}

func TestUploadOutlastsTheStartOfItsReply(t *testing.T) {
	s := start(t, func(w http.ResponseWriter, r *http.Request) {
		control := http.NewResponseController(w)
		if err := errors.Join(control.EnableFullDuplex(), control.Flush()); err != nil {
			t.Error(err)
		}
		io.Copy(w, r.Body)
	})
	front := start(t, proxyTo(t, s.URL, t.Output()).ServeHTTP)
	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Second)
	defer cancel()
	body, upload := io.Pipe()
	context.AfterFunc(ctx, func() { upload.CloseWithError(ctx.Err()) })
	r, _ := http.NewRequestWithContext(ctx, http.MethodPost, front.URL, io.MultiReader(strings.NewReader("he"), body))
	resp, err := front.Client().Do(r)
	if err != nil {
		t.Fatal(err)
	}
	defer resp.Body.Close()
	io.WriteString(upload, "llo")
	upload.Close()
	if got, err := io.ReadAll(resp.Body); string(got) != "hello" {
		t.Errorf("the origin read %q, %v", got, err)
	}
}

func TestWholeUploadKeepsItsConnection(t *testing.T) {
	s := start(t, func(_ http.ResponseWriter, r *http.Request) { io.Copy(io.Discard, r.Body) })
	front := start(t, proxyTo(t, s.URL, t.Output()).ServeHTTP)
	r, _ := http.NewRequestWithContext(t.Context(), http.MethodPost, front.URL, strings.NewReader("hello"))
	resp, err := front.Client().Do(r)
	if err != nil {
		t.Fatal(err)
	}
	resp.Body.Close()
	if resp.Close {
		t.Error("the reply closes the connection")
	}
}

func TestCutBodyAbortsWithoutAServer(t *testing.T) {
	s := start(t, func(w http.ResponseWriter, _ *http.Request) {
		io.WriteString(w, "half")
		w.(http.Flusher).Flush()
		panic(http.ErrAbortHandler)
	})
	defer func() {
		if err, _ := recover().(error); !errors.Is(err, http.ErrAbortHandler) {
			t.Errorf("a cut body ended with %v", err)
		}
	}()
	proxyTo(t, s.URL, t.Output()).ServeHTTP(httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, "/", nil))
}

func TestEventStreamFlowsAtOnce(t *testing.T) {
	s := start(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "text/event-stream")
		io.WriteString(w, "data: 1\n\n")
		w.(http.Flusher).Flush()
		<-r.Context().Done()
	})
	front := start(t, proxyTo(t, s.URL, io.Discard).ServeHTTP)
	reply, err := (&http.Client{Timeout: time.Minute}).Get(front.URL)
	if err != nil {
		t.Fatal(err)
	}
	defer reply.Body.Close()
	if line, err := bufio.NewReader(reply.Body).ReadString('\n'); line != "data: 1\n" {
		t.Errorf("read %q, error %v", line, err)
	}
}

func TestWebSocket(t *testing.T) {
	s := start(t, func(w http.ResponseWriter, r *http.Request) {
		c, err := websocket.Accept(w, r, nil)
		if err != nil {
			return
		}
		defer func() { _ = c.CloseNow() }()
		if kind, message, err := c.Read(t.Context()); err == nil {
			_ = c.Write(t.Context(), kind, bytes.ToUpper(message))
		}
	})
	c, _, err := websocket.Dial(t.Context(), start(t, proxyTo(t, s.URL, io.Discard).ServeHTTP).URL, nil)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = c.CloseNow() }()
	if err := c.Write(t.Context(), websocket.MessageText, []byte("hi")); err != nil {
		t.Fatal(err)
	}
	if _, got, err := c.Read(t.Context()); string(got) != "HI" {
		t.Errorf("read %q, error %v", got, err)
	}
}

type failer struct {
	*httptest.ResponseRecorder
	err error
}

func (f *failer) Fail(err error) { f.err = err }

func TestNoReply(t *testing.T) {
	hangsUp := start(t, func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) })
	untrusted := httptest.NewTLSServer(http.NotFoundHandler())
	defer untrusted.Close()
	late, cancel := context.WithTimeout(t.Context(), 0)
	defer cancel()
	left, leave := context.WithCancel(t.Context())
	leave()

	for _, tt := range []struct {
		name, base string
		ctx        context.Context
		status     int
		advice     string // empty if nothing is logged
	}{
		{"hangs up", hangsUp.URL, t.Context(), 502, "check that it is running"},
		{"no TLS", strings.Replace(hangsUp.URL, "http", "https", 1), t.Context(), 502, "try http://"},
		{"unknown authority", untrusted.URL, t.Context(), 502, "SSL_CERT_FILE"},
		{"too slow", hangsUp.URL, late, 504, "render timeout"},
		{"the visitor left", hangsUp.URL, left, 502, ""},
	} {
		t.Run(tt.name, func(t *testing.T) {
			var log bytes.Buffer
			p, r := proxyTo(t, tt.base, &log), httptest.NewRequestWithContext(tt.ctx, http.MethodGet, "/", nil)
			w := httptest.NewRecorder()
			p.ServeHTTP(w, r)
			if w.Code != tt.status || w.Header().Get("Cache-Control") != "no-store" || strings.Contains(w.Body.String(), "127.0.0.1") {
				t.Errorf("status %d, header %v, body %q", w.Code, w.Header(), w.Body)
			}
			if got := log.String(); !strings.Contains(got, tt.advice) || strings.Count(got, "\n") != min(len(tt.advice), 1) {
				t.Errorf("logged %q", got)
			}

			f := &failer{ResponseRecorder: httptest.NewRecorder()}
			if p.ServeHTTP(f, r); f.err == nil || f.Body.Len() > 0 {
				t.Errorf("a writer with Fail got error %v and body %q", f.err, f.Body)
			}
		})
	}
}

// Windows authentication signs in a connection, and not a request.
func TestSignedInConnectionIsNotReused(t *testing.T) {
	p := proxyTo(t, start(t, func(w http.ResponseWriter, r *http.Request) { _, _ = io.WriteString(w, r.RemoteAddr) }).URL, t.Output())
	connection := func(authorization string) string {
		w, r := httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, "/", nil)
		r.Header.Set("Authorization", authorization)
		p.ServeHTTP(w, r)
		return w.Body.String()
	}
	for authorization, want := range map[string]bool{"NTLM TlRM": false, "negotiate YII": false, "Bearer abc": true} {
		if reused := connection(authorization) == connection(""); reused != want {
			t.Errorf("after %q, the connection was reused: %v", authorization, reused)
		}
	}
}
