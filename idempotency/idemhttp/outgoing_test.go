package idemhttp_test

import (
	"errors"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"

	"github.com/regen/regen/idempotency"
	"github.com/regen/regen/idempotency/idemhttp"
	"github.com/regen/regen/internal/resend/resendtest"
)

func TestEachKeyIsACallOfItsOwn(t *testing.T) {
	for _, name := range []string{"Idempotency-Key", "idempotency-key", "X-Idempotency-Key", "Idempotence-Key", "PayPal-Request-Id"} {
		c := newClient(t, newGuard(t))
		for _, how := range []string{"run", "replay"} {
			c.want(how+" 1", "/charges", alice)
			c.want(how+" 2", "/charges", alice, name+": order-1")
			c.want(how+" 3", "/charges", alice, name+": order-2")
			c.want(how+" 4", "/refunds", alice, name+": order-2")
			c.want(how+" 5", "/charges", bob, name+": order-2")
		}
	}
}

func TestOnlySomePaths(t *testing.T) {
	c := newClient(t, newGuard(t))
	c.Only = func(r *http.Request) bool { return strings.HasSuffix(r.URL.Path, "/responses") }
	c.want("run 1", "/v1/conversations", alice)
	c.want("run 2", "/v1/conversations", alice)
	c.want("run 3", "/v1/responses", alice)
	c.want("replay 3", "/v1/responses", alice)
}

func TestSignedRequestsOfAClient(t *testing.T) {
	c, at := newClient(t, newGuard(t)), time.Unix(1_800_000_000, 0)
	sign := func(accessKey, target string) (headers []string) {
		at = at.Add(25 * time.Hour)
		r := httptest.NewRequestWithContext(t.Context(), http.MethodPost, "https://api.test/", nil)
		r.Header = http.Header{"X-Amz-Target": {target}, "Amz-Sdk-Invocation-Id": {at.String()}, "Accept-Encoding": {"identity"}}
		must(t, v4.NewSigner().SignHTTP(t.Context(), aws.Credentials{AccessKeyID: accessKey, SecretAccessKey: "dummy"}, r, "hash", "translate", "us-east-1", at))
		for name := range r.Header {
			headers = append(headers, name+": "+r.Header.Get(name))
		}
		return headers
	}
	base := c.Base
	c.Base = roundTripper(func(r *http.Request) (*http.Response, error) {
		if r.Header.Get("Accept-Encoding") != "identity" {
			t.Error("a signed header was removed")
		}
		return base.RoundTrip(r)
	})
	for _, how := range []string{"run", "replay"} {
		c.want(how+" 1", "/", sign("AKIA1", "Translate")...)
		c.want(how+" 2", "/", sign("AKIA2", "Translate")...)
		c.want(how+" 3", "/", sign("AKIA1", "Detect")...)
	}
}

func TestStrictTransportLetsNothingPass(t *testing.T) {
	for _, opt := range []idempotency.Option{idempotency.WithAtMostOnce(), idempotency.WithKeyRequired()} {
		c := newClient(t, newGuard(t, opt))
		c.want("no identity", "/charges", key)
		c.MaxBody = 5
		c.want("MaxBody", "/charges", key, alice)
		c.MaxBody = 0
		c.want("run 1", "/charges", key, alice)
	}
	c := newClient(t, newGuard(t))
	c.With = []idempotency.Option{idempotency.WithKeyRequired()}
	c.want("has no key", "/charges", alice)
}

func TestTransportAtMostOnce(t *testing.T) {
	var arrived atomic.Int32
	server := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		if _, _ = io.Copy(io.Discard, r.Body); r.Header.Get("Idempotency-Key") == "dropped" {
			arrived.Add(1)
			panic(http.ErrAbortHandler)
		}
	}))
	defer server.Close()
	client := http.Client{Transport: &idemhttp.Transport{
		Guard: newGuard(t, idempotency.WithAtMostOnce(), idempotency.WithLogger(slog.New(slog.DiscardHandler))),
		Base:  server.Client().Transport, Identity: idemhttp.Identity{Shared: true},
	}}
	pay := func(key string) error {
		r, err := http.NewRequestWithContext(t.Context(), http.MethodPost, server.URL, strings.NewReader("500"))
		must(t, err)
		r.Header.Set("Idempotency-Key", key)
		resp, err := client.Do(r)
		if err != nil {
			return err
		}
		return resp.Body.Close()
	}

	must(t, pay("leaves a connection to use again"))
	for range 2 {
		if err := pay("dropped"); !errors.Is(err, idempotency.ErrOutcomeUnknown) || arrived.Load() != 1 {
			t.Errorf("after %d arrivals: %v", arrived.Load(), err)
		}
	}
	server.Close()
	for range 2 {
		if err := pay("never sent"); err == nil || errors.Is(err, idempotency.ErrOutcomeUnknown) {
			t.Errorf("with no connection: %v", err)
		}
	}
}

func TestKeyIsSentAtMostOnceWhateverItsBody(t *testing.T) {
	c := newClient(t, newGuard(t, idempotency.WithLogger(slog.New(slog.DiscardHandler))))
	charge := func(want, key, form string) {
		t.Helper()
		c.body = form
		c.want(want, "/charges", alice, formType, "Idempotency-Key: "+key)
	}
	charge("run 1", "earlier", "a=1")
	c.With = []idempotency.Option{idempotency.WithKeyRequired(), idempotency.WithAtMostOnce()}
	charge("replay 1", "earlier", "a=1")

	charge("run 2", "paid", "a=1&b=2")
	charge("replay 2", "paid", "b=2&a=1")
	charge("used with other input", "paid", "a=1&b=3")

	c.Judge = func(*http.Response, error) error { return idempotency.ErrOutcomeUnknown }
	charge("run 3", "lost", "a=1&time=1")
	charge("outcome is unknown", "lost", "a=1&time=2")
	c.want("outcome is unknown", "/charges", alice, "X-Idempotency-Attempt: 2", "X-Idempotency-Key: lost")

	c.With, c.Judge = nil, nil // as in an instance that has yet to get the option
	charge("replay 2", "paid", "a=1&b=2")
	charge("outcome is unknown", "lost", "a=1&time=3")
}

func TestKeyHoldsForOneSignedOperation(t *testing.T) {
	c := newClient(t, newGuard(t, idempotency.WithAtMostOnce()))
	signature := strings.Replace(signed("AKIA1", "1")[0], "host;", "content-md5;host;x-amz-target;", 1)
	c.want("run 1", "/", signature, key, "X-Amz-Target: Charge", "Content-Md5: a")
	c.want("used with other input", "/", signature, key, "X-Amz-Target: Charge", "Content-Md5: b")
	c.want("run 2", "/", signature, key, "X-Amz-Target: Refund", "Content-Md5: a")
}

func TestTransportAtMostOnceWhenAStreamIsReset(t *testing.T) {
	server, arrived := resendtest.Resetting(t)
	c := newClient(t, newGuard(t, idempotency.WithAtMostOnce(), idempotency.WithLogger(slog.New(slog.DiscardHandler))))
	c.Base = roundTripper(func(r *http.Request) (*http.Response, error) {
		r.URL.Host, r.Host = server.Listener.Addr().String(), ""
		return server.Client().Transport.RoundTrip(r)
	})
	if c.want("outcome is unknown", "/charges", alice); arrived.Load() != 1 {
		t.Errorf("the request arrived %d times", arrived.Load())
	}
}
