package control_test

import (
	"context"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"testing"

	"github.com/regen/regen/internal/awstest"
	"github.com/regen/regen/internal/control"
	"github.com/regen/regen/isr"
)

func TestRegenerate(t *testing.T) {
	f := newFixture(t)
	regenerate := func(body string) isr.Result { return bodyOf[isr.Result](f.call(200, "POST /v1/regenerate", body)) }

	first := regenerate(`{"path":"/a"}`)
	equal(t, "the first outcome", first.Outcome, isr.OutcomeRegenerated)
	equal(t, "the second result", regenerate(`{"path":"/a"}`), isr.Result{Outcome: isr.OutcomeFresh, S3Key: first.S3Key, ETag: first.ETag, Status: 200})
	f.visit("/a", "HIT /a v1")
	equal(t, "a forced outcome", regenerate(`{"path":"/a","force":true}`).Outcome, isr.OutcomeRegenerated)
	f.visit("/a", "HIT /a v2")

	f.origin.HandleFunc("/mine", func(w http.ResponseWriter, _ *http.Request) { w.Header().Set("Cache-Control", "private") })
	private := bodyOf[control.Result](f.call(200, "POST /v1/regenerate", `{"path":"/mine"}`))
	equal(t, "a private page's outcome", private.Outcome, isr.OutcomeUncacheable)
	mentions(t, private.Explanation, "The origin says private")

	f.origin.HandleFunc("/broken", func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusInternalServerError) })
	mentions(t, bodyOf[control.Problem](f.call(502, "POST /v1/regenerate", `{"path":"/broken"}`)).Detail, "500")
}

func TestEachSourceOfAKey(t *testing.T) {
	f := newFixture(t)
	const forced = `{"path":"/a","force":true}`
	first := bodyOf[isr.Result](f.call(200, "POST /v1/regenerate", forced, "Idempotency-Key", "k"))
	for _, again := range [][]string{
		{forced, "Idempotency-Key", "k"},
		{forced, "Idempotency-Key", `"k"`},
		{forced, "X-Request-Id", "k"},
		{forced, "Idempotency-Key", "k", "X-Request-Id", "a gateway's"},
		{`{"path":"/a","force":true,"idempotency_key":"k"}`, "X-Request-Id", "a gateway's"},
	} {
		got := bodyOf[isr.Result](f.call(200, "POST /v1/regenerate", again[0], again[1:]...))
		if got.Outcome != isr.OutcomeReplayed || got.S3Key != first.S3Key {
			t.Errorf("%q: %+v, want a replay of %+v", again, got, first)
		}
	}
	f.call(422, "POST /v1/regenerate", `{"path":"/b"}`, "Idempotency-Key", "k")
	f.call(422, "POST /v1/regenerate", `{"path":"/b","async":true}`, "Idempotency-Key", "k")
	equal(t, "messages", f.work(), 0)
	f.wantRenders(map[string]int{"/a": 1})
}

func (f *fixture) statusOf(key string) string {
	f.t.Helper()
	return bodyOf[struct{ Status string }](f.call(200, "GET /v1/requests/"+url.PathEscape(key), "")).Status
}

func TestAsyncRequestCanBeFollowed(t *testing.T) {
	f := newFixture(t)
	for path, key := range map[string]string{"/minted": "", "/own": "deploy/../42 ü?"} {
		queued := bodyOf[control.Queued](f.call(202, "POST /v1/regenerate", `{"async":true,"path":"`+path+`"}`, "Idempotency-Key", key))
		equal(t, "outcome", queued.Outcome, control.OutcomeQueued)
		equal(t, "status", f.statusOf(queued.Key), "QUEUED")
		equal(t, "messages", f.work(), 1)
		equal(t, "status", f.statusOf(queued.Key), "COMPLETED")
		f.visit(path, "HIT "+path+" v1")
	}
	f.call(404, "GET /v1/requests/unheard-of", "")
}

// holdRender starts a render of /slow, which lasts until finish is called.
func (f *fixture) holdRender() (finish func()) {
	started, release := make(chan struct{}), make(chan struct{})
	f.origin.HandleFunc("/slow", func(w http.ResponseWriter, r *http.Request) {
		close(started)
		<-release
		f.render(w, r)
	})
	var wg sync.WaitGroup
	wg.Go(func() {
		if _, err := f.coordinator.Regenerate(context.Background(), isr.Request{Path: "/slow"}, f.origin); err != nil {
			f.t.Error(err)
		}
	})
	<-started
	finish = sync.OnceFunc(func() { close(release); wg.Wait() })
	f.t.Cleanup(finish)
	return finish
}

func TestWorkInProgressIsQueuedBeforeThe202(t *testing.T) {
	f := newFixture(t)
	finish := f.holdRender()
	queued := bodyOf[control.Queued](f.call(202, "POST /v1/regenerate", `{"path":"/slow"}`, "Idempotency-Key", "k"))
	equal(t, "answer", queued, control.Queued{Outcome: control.OutcomeInProgress, Key: "k"})
	mentions(t, f.call(200, "GET /v1/pages?path=/slow", "").Body.String(), "lease_expires")
	finish()
	equal(t, "messages", f.work(), 1)
	equal(t, "status", f.statusOf("k"), "COMPLETED")
	f.wantRenders(map[string]int{"/slow": 1})
}

func TestPurge(t *testing.T) {
	f := newFixture(t)
	f.visit("/blog/a", "MISS /blog/a v1")
	f.visit("/about", "MISS /about v1")
	for _, step := range []struct{ purge, blog, about string }{
		{`{"paths":["/blog/a"]}`, "MISS /blog/a v2", "HIT /about v1"},
		{`{"prefixes":["/blog"]}`, "MISS /blog/a v3", "HIT /about v1"},
		{`{"tags":["about"]}`, "HIT /blog/a v3", "MISS /about v2"},
		{`{"all":true,"idempotency_key":"k"}`, "MISS /blog/a v4", "MISS /about v3"},
		{`{"all":true,"idempotency_key":"k"}`, "HIT /blog/a v4", "HIT /about v3"},
		{`{"tags":["blog"],"soft":true}`, "STALE /blog/a v4", "HIT /about v3"},
	} {
		f.call(200, "POST /v1/purge", step.purge)
		f.visit("/blog/a", step.blog)
		f.visit("/about", step.about)
	}
	equal(t, "replayed", bodyOf[isr.PurgeResult](f.call(200, "POST /v1/purge", `{"all":true}`, "Idempotency-Key", "k")).Replayed, true)
	f.call(422, "POST /v1/purge", `{"tags":["about"]}`, "Idempotency-Key", "k")
	f.visit("/about", "HIT /about v3")
}

func TestHostsAreApart(t *testing.T) {
	f := newFixture(t, func(c *isr.Config, _ *control.Config) { c.Hosts = []string{"a.example", "b.example"} })
	f.call(200, "POST /v1/regenerate", `{"path":"/p","host":"a.example"}`, "Idempotency-Key", "k")
	f.call(202, "POST /v1/warm", `{"paths":["https://b.example/p"]}`, "Idempotency-Key", "k")
	f.work()
	f.call(200, "GET /v1/requests/k?host=a.example", "")
	f.call(404, "GET /v1/requests/k?host=b.example", "")

	f.call(200, "POST /v1/purge", `{"all":true,"host":"a.example"}`)
	f.call(400, "POST /v1/purge", `{"all":true,"host":"c.example"}`)
	f.visit("http://a.example/p", "MISS /p v3")
	f.visit("http://b.example/p", "HIT /p v2")
	equal(t, "b's pages", f.list("host=b.example"), []string{"/p"})
}

func TestWarmDerivesAKeyForEachPage(t *testing.T) {
	f := newFixture(t)
	const body = `{"paths":["/a","/../c","/b","/a"],"force":true,"idempotency_key":"deploy-7"}`
	first := bodyOf[control.Batch](f.call(202, "POST /v1/warm", body))
	if len(first.Queued) != 2 || first.Queued[0].Key == first.Queued[1].Key || len(first.Refused) != 1 || first.Refused[0].Path != "/../c" {
		t.Fatalf("%+v, want /a and /b under two keys, and /../c refused", first)
	}
	equal(t, "messages", f.work(), 2)
	equal(t, "status", f.statusOf(first.Queued[1].Key), "COMPLETED")

	equal(t, "the repeat", bodyOf[control.Batch](f.call(202, "POST /v1/warm", body)), first)
	f.work()
	f.call(422, "POST /v1/warm", `{"paths":["/a"],"idempotency_key":"deploy-7"}`)
	f.wantRenders(map[string]int{"/a": 1, "/b": 1})

	for range 2 {
		f.call(202, "POST /v1/warm", `{"paths":["/a"],"force":true}`)
		f.work()
	}
	f.wantRenders(map[string]int{"/a": 3, "/b": 1})
}

func (f *fixture) deny(service string) {
	f.Intercept(func(call awstest.Call) awstest.Fault {
		if call.Service == service {
			return awstest.Fail(http.StatusForbidden, "AccessDeniedException")
		}
		return awstest.Pass
	})
}

func TestNothingIsAcknowledgedWhileAWSIsDown(t *testing.T) {
	f := newFixture(t)
	f.deny("dynamodb")
	for request, body := range map[string]string{
		"POST /v1/regenerate": `{"path":"/a","idempotency_key":"k"}`, "POST /v1/purge": `{"all":true}`,
		"GET /v1/pages": "", "GET /v1/requests/k": "", "GET /v1/stats": "",
	} {
		mentions(t, bodyOf[control.Problem](f.call(503, request, body)).Detail, "AccessDenied")
	}
	f.call(200, "GET /healthz", "")

	f.deny("sqs")
	f.call(503, "POST /v1/regenerate", `{"path":"/a","async":true}`)
	f.call(503, "POST /v1/warm", `{"paths":["/a","/b"]}`)
	f.holdRender()
	f.call(503, "POST /v1/regenerate", `{"path":"/slow"}`)
	f.wantRenders(nil)
}

func TestTheLogNamesWhatATriggerWasAbout(t *testing.T) {
	f := newFixture(t)
	f.call(200, "POST /v1/regenerate", `{"path":"/a"}`, "Idempotency-Key", "k")
	f.call(422, "POST /v1/regenerate", `{"path":"/b"}`, "Idempotency-Key", "k")
	minted := bodyOf[control.Queued](f.call(202, "POST /v1/regenerate", `{"path":"/c","async":true}`)).Key
	f.call(200, "POST /v1/purge", `{"all":true,"idempotency_key":"p"}`)
	f.call(202, "POST /v1/warm", `{"paths":["/a"]}`, "X-Request-Id", "w")
	f.call(202, "POST /v1/webhooks/hmac", payload, hubSigned(payload)...)
	for _, line := range []string{
		"route=/v1/regenerate status=200 page=/a key=k\n",
		"route=/v1/regenerate status=422 page=/b key=k error=",
		"route=/v1/regenerate status=202 page=/c key=" + minted + "\n",
		"route=/v1/purge status=200 key=p\n",
		"route=/v1/warm status=202 key=w\n",
		"route=/v1/webhooks/{name} status=202 webhook=hmac key=webhook-",
	} {
		mentions(t, f.logged(), line)
	}

	long := strings.Repeat("a", 9000)
	f.call(400, "POST /v1/regenerate", `{"path":"/`+long+`"}`, "Idempotency-Key", long)
	if n := len(f.logged()); n > len(long) {
		t.Errorf("the log has %d bytes: it repeats input that was past a limit", n)
	}
}
