package isr_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/regen/regen/internal/awstest"
	"github.com/regen/regen/internal/queue"
	"github.com/regen/regen/isr"
)

var queueKinds = map[string][]awstest.Option{"standard": nil, "FIFO": {awstest.FIFO()}}

func TestLongCyrillicPathIsRefreshed(t *testing.T) {
	path := "/" + url.PathEscape(strings.Repeat("ж", 750))
	for name, kind := range queueKinds {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, kind...)
			a := w.start()
			a.get(path).is("MISS v1")
			w.advance(61 * time.Second)
			a.get(path).is("STALE v1")
			w.start().work()
			w.start().get(path).is("HIT v2")
			equal(t, "the path that the origin saw", w.lastAsked().URL.EscapedPath(), path)
		})
	}
}

func TestFIFOSwallowsNoHint(t *testing.T) {
	w := newWorld(t, awstest.FIFO())
	w.serves("Cache-Control", "s-maxage=1, stale-while-revalidate=60")
	a, worker := w.start(), w.start()
	a.get("/a").is("MISS v1")
	for n := 1; n <= 10; n++ {
		w.advance(2 * time.Second)
		a.get("/a").is(fmt.Sprint("STALE v", n))
		equal(t, "hints", worker.work(), 1)
	}
}

func TestLostHintIsSentAgainAfterALease(t *testing.T) {
	w := newWorld(t, awstest.FIFO())
	a := w.start()
	a.get("/a")
	w.advance(61 * time.Second)
	a.get("/a")
	equal(t, "hints", len(w.Receive(t)), 1)
	w.advance(lease - time.Second)
	a.get("/a")
	equal(t, "hints within the lease", len(w.Receive(t)), 0)
	w.advance(time.Second)
	a.get("/a")
	equal(t, "hints after it", len(w.Receive(t)), 1)
}

func TestHintForAnotherDeployIsDropped(t *testing.T) {
	w := newWorld(t)
	a := w.start()
	a.get("/a")
	w.advance(61 * time.Second)
	a.get("/a")
	equal(t, "hints", w.start(func(c *isr.Config) { c.DeployID = "next" }).work(), 1)
	w.wantRenders(1)
}

func TestMessageIDIsTheKey(t *testing.T) {
	w := newWorld(t)
	a := w.start()
	for _, id := range []string{"m1", "m1", "m2"} {
		if err := a.Consume(t.Context(), isr.Message{ID: id, Body: `{"path": "/a", "force": true, "async": true}`}, w); err != nil {
			t.Fatal(err)
		}
	}
	w.wantRenders(2)
}

func TestDeadlineInMidRender(t *testing.T) {
	w := newWorld(t)
	message := isr.Message{ID: "m1", Body: `{"path": "/a"}`}
	entered, _ := w.pausesOnce()
	ctx, deadline := context.WithCancel(t.Context())
	first := async(func() error { return w.start().Consume(ctx, message, w) })
	<-entered
	deadline()
	wantError(t, first(), context.Canceled, "")

	// It gave up its lease, and earned no backoff.
	equal(t, "the second delivery's error", w.start().Consume(t.Context(), message, w), nil)
	w.start().get("/a").is("HIT v2")
}

func TestPurgeMessage(t *testing.T) {
	w := newWorld(t)
	a := w.start()
	a.get("/a")
	message := isr.Message{ID: "m1", Body: `{"kind": "purge", "paths": ["/a"]}`}
	equal(t, "error", a.Consume(t.Context(), message, w), nil)
	a.get("/a").is("MISS v2")
	equal(t, "the redelivery's error", a.Consume(t.Context(), message, w), nil)
	a.get("/a").is("HIT v2")
}

func TestBadMessagesNameTheirCause(t *testing.T) {
	w := newWorld(t)
	a := w.start()
	for body, cause := range map[string]string{
		`not json`:                     "not a JSON object",
		`{"path": "/a"} trailing`:      "not a JSON object",
		`{}`:                           "path is empty",
		`{"pth": "/a"}`:                "pth",
		`{"path": 1}`:                  "path",
		`{"kind": "nuke"}`:             "nuke",
		`{"v": 2, "path": "/a"}`:       "upgrade",
		`{"kind": "purge"}`:            "empty",
		`{"kind":"purge","path":"/a"}`: "path",
		`{"kind":"hint","url":"/a","variant":"A=b%0D%0Ac"}`: "variant",
	} {
		wantError(t, a.Consume(t.Context(), isr.Message{ID: "m", Body: body}, w), isr.ErrInvalid, cause)
		w.wantLog(cause)
	}
	w.wantCalls()
}

func TestEnqueue(t *testing.T) {
	for name, kind := range queueKinds {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, kind...)
			a := w.start()
			status := func(key string) string {
				info, err := a.Lookup(t.Context(), "", key)
				if err != nil {
					return err.Error()
				}
				return info.Status + " " + info.URL
			}
			key, err := a.Enqueue(t.Context(), isr.Request{Path: "café"})
			if err != nil {
				t.Fatal(err)
			}
			equal(t, "status", status(key), "QUEUED /caf%C3%A9")
			_, err = a.Enqueue(t.Context(), isr.Request{Path: "/b", Key: key})
			wantError(t, err, isr.ErrKeyReused, "")
			_, err = a.Enqueue(t.Context(), isr.Request{Path: "/b", Key: "\uFFFF"}) // which SQS refuses in a message
			wantError(t, err, isr.ErrInvalid, "printable")

			equal(t, "messages", a.work(), 1)
			equal(t, "status", status(key), "COMPLETED /caf%C3%A9")
			equal(t, "status", status("unknown"), isr.ErrNotFound.Error())
			a.get("/caf%c3%a9").is("HIT v1")

			_, err = w.start(noQueue).Enqueue(t.Context(), isr.Request{Path: "/a"})
			wantError(t, err, isr.ErrNoQueue, "")
		})
	}
}

func TestMessagesCarryTheirVersion(t *testing.T) {
	w := newWorld(t)
	if _, err := w.start().Enqueue(t.Context(), isr.Request{Path: "/a", Key: "k"}); err != nil {
		t.Fatal(err)
	}
	var body map[string]any
	if err := json.Unmarshal([]byte(w.Receive(t)[0].Body), &body); err != nil {
		t.Fatal(err)
	}
	equal(t, "message", fmt.Sprint(body), "map[idempotency_key:k kind:request path:/a tenant: v:1]")
}

func TestAnotherTenantsRequestIsLeftOnTheQueue(t *testing.T) {
	w := newWorld(t)
	if _, err := w.start().Enqueue(t.Context(), isr.Request{Path: "/a"}); err != nil {
		t.Fatal(err)
	}
	other := w.start(func(c *isr.Config) { c.Tenant = "other" })
	if err := other.Consume(t.Context(), isr.Message(w.Receive(t)[0]), w); !errors.Is(err, isr.ErrInvalid) {
		t.Errorf("got %v, want it refused", err)
	}
	w.wantLog("give each tenant a queue")
	w.wantRenders(0)
}

func TestKeyOnARouteThatIsNotCached(t *testing.T) {
	w := newWorld(t)
	a := w.start(rules(isr.Rule{Match: "/account/**", Bypass: true}))
	key, err := a.Enqueue(t.Context(), isr.Request{Path: "/account/x"})
	if err != nil {
		t.Fatal(err)
	}
	a.work()
	if info, err := a.Lookup(t.Context(), "", key); err != nil || info.Outcome != isr.OutcomeUncacheable {
		t.Errorf("got %+v, %v; want it completed as uncacheable", info, err)
	}
	if _, err := a.regenerate(isr.Request{Path: "/account/y", Key: key}); !errors.Is(err, isr.ErrKeyReused) {
		t.Errorf("the key on another path gave %v", err)
	}
}

func TestHintFindsAHostThatIsAnIPv6Address(t *testing.T) {
	w := newWorld(t)
	a := w.start(func(c *isr.Config) { c.Hosts = []string{"[::1]:8080"} })
	a.get("http://[::1]:8080/a").is("MISS v1")
	w.advance(time.Minute)
	a.get("http://[::1]:8080/a").is("STALE v1")
	a.work()
	a.get("http://[::1]:8080/a").is("HIT v2")
}

func TestWorkIsPutOff(t *testing.T) {
	for name, kind := range queueKinds {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, kind...)
			a := w.start()
			a.get("/a").is("MISS v1")
			w.Reset()
			equal(t, "error", a.PurgeAfter(t.Context(), time.Minute, isr.Purge{Paths: []string{"/a"}}), nil)
			var sent struct {
				MessageBody  string
				DelaySeconds int
			}
			equal(t, "error", json.Unmarshal(w.Calls()[0].Body, &sent), nil)
			m := isr.Message{ID: "1", Body: sent.MessageBody}

			if name == "standard" {
				equal(t, "DelaySeconds", sent.DelaySeconds, 60)
			} else {
				equal(t, "DelaySeconds, which FIFO refuses", sent.DelaySeconds, 0)
				equal(t, "an early delivery", a.Consume(t.Context(), m, w), error(queue.EarlyError{Wait: time.Minute}))
			}
			a.get("/a").is("HIT v1")
			w.advance(time.Minute)
			equal(t, "error", a.Consume(t.Context(), m, w), nil)
			a.get("/a").is("MISS v2")

			for _, err := range []error{
				w.start(func(c *isr.Config) { c.Tenant = "another" }).Consume(t.Context(), m, w),
				a.PurgeAfter(t.Context(), time.Hour, isr.Purge{All: true}), a.PurgeAfter(t.Context(), time.Second, isr.Purge{}),
				a.Consume(t.Context(), isr.Message{Body: `{"path":"/a","not_before":"2100-01-01T00:00:00Z"}`}, w),
			} {
				equal(t, fmt.Sprint(err, " is invalid"), errors.Is(err, isr.ErrInvalid), true)
			}
		})
	}
}
