package isr_test

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/regen/regen/internal/awstest"
	"github.com/regen/regen/isr"
)

func TestDynamoDBIsDown(t *testing.T) {
	for name, fault := range map[string]awstest.Fault{"refuses": awstest.Refuse, "hangs": awstest.Hang} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			w.start().get("/known").is("MISS v1")
			a := w.start(func(c *isr.Config) { c.StoreTimeout = 0 }) // the default
			eventually(t, "a copy in memory", func() bool { w.advance(time.Second); return a.get("/known").String() == "HIT v1" })
			before := w.renders()

			w.fault("dynamodb", fault)
			w.advance(time.Second)
			a.get("/known").is("STALE v1").has("Cache-Status", "store-down")
			w.wantLog("DynamoDB failed")

			// Nobody else waits for DynamoDB this second, and the origin is asked once.
			w.Reset()
			page := fmt.Sprint("v", before+1)
			equal(t, "visitors who got a page", crowd(50, "/new", a)[page], 50)
			a.get("/new").is("STALE " + page)
			w.wantRenders(before + 1)
			w.wantCalls()

			w.Intercept(nil)
			eventually(t, "the page to be stored", func() bool {
				w.advance(time.Second)
				a.get("/new")
				a.work()
				return len(w.items("META")) == 2
			})
			a.get("/new").has("X-Regen-Cache", "HIT")
		})
	}
}

func TestKeyedWorkIsRefusedWhileDynamoDBIsDown(t *testing.T) {
	w := newWorld(t)
	w.fault("dynamodb", awstest.Refuse)
	if _, err := w.start().regenerate(isr.Request{Path: "/a", Key: "k"}); err == nil {
		t.Error("the request was accepted")
	}
	w.wantRenders(0)
}

func TestHardPurgeHoldsThroughAnOutage(t *testing.T) {
	w := newWorld(t)
	a := w.start()
	a.get("/a")
	a.purge(isr.Purge{Paths: []string{"/a"}})
	w.fails()
	a.get("/a").is("MISS oops")

	w.serves("Cache-Control", isrPage)
	w.fault("dynamodb", awstest.Refuse)
	w.advance(time.Second)
	a.get("/a").is("MISS v3")
}

func TestS3IsDown(t *testing.T) {
	w := newWorld(t)
	w.start().get("/stored").is("MISS v1")
	w.fault("s3", awstest.Refuse)
	a := w.start()

	a.get("/stored").is("MISS v2")
	a.get("/new").is("MISS v3")
	w.advance(2 * time.Second)
	a.get("/stored").is("STALE v2")
	a.get("/new").is("STALE v3")
	equal(t, "rows", len(w.items("META")), 1)
	equal(t, "locks", len(w.items("LOCK")), 0)

	w.Intercept(nil)
	a.work()
	w.start().get("/new").has("X-Regen-Cache", "HIT")
}

func TestSlowBodyIsServedWhenTheOldPageCannotBe(t *testing.T) {
	w := newWorld(t)
	w.serves("Cache-Control", "s-maxage=60, stale-if-error=600")
	w.start().get("/a").is("MISS v1")
	w.advance(61 * time.Second)
	w.fault("s3", awstest.Refuse)
	w.origin(func(rw http.ResponseWriter, r *http.Request) {
		reply(rw, 200, "new", "Cache-Control", "s-maxage=60")
		if r.Header["Range"] == nil {
			<-r.Context().Done()
		}
	})
	w.start(func(c *isr.Config) { c.RenderTimeout = 20 * time.Millisecond }).get("/a", "Range", "bytes=0-").is("BYPASS new")
}

func TestVisitorKeepsTheirReplyWhenTheSuccessorsCannotBeRead(t *testing.T) {
	w := newWorld(t)
	entered, resume := w.pausesOnce()
	a := w.start()
	overtaken := async(func() response { return a.get("/a") })
	<-entered
	w.advance(20 * time.Second)
	w.start().get("/a").is("MISS v2")
	w.fault("GetObject", awstest.Refuse)
	resume()
	overtaken().is("MISS v1")
	w.wantRenders(2)
}

func TestSQSIsDown(t *testing.T) {
	w := newWorld(t)
	a := w.start()
	a.get("/a")
	w.advance(61 * time.Second)
	w.fault("sqs", awstest.Refuse)
	a.get("/a").is("STALE v1")
	w.wantLog("SQS failed")

	w.Intercept(nil)
	w.advance(time.Second)
	a.get("/a").is("STALE v1")
	equal(t, "hints", a.work(), 1)
}

func TestVisitorWhoHangsUpIsNoOutage(t *testing.T) {
	for _, op := range []string{"BatchGetItem", "GetObject"} {
		t.Run(op, func(t *testing.T) {
			w := newWorld(t)
			w.start().get("/a").is("MISS v1")
			reached, resume := make(chan struct{}), make(chan struct{})
			var taken atomic.Bool
			w.Intercept(func(c awstest.Call) awstest.Fault {
				if c.Op == op && !taken.Swap(true) {
					close(reached)
					<-resume
				}
				return awstest.Pass
			})
			a := w.start()
			first := async(func() response { return a.get("/a") })
			<-reached

			gone, hangUp := context.WithCancel(t.Context())
			hangUp()
			unread := httptest.NewRecorder()
			a.handler.ServeHTTP(unread, httptest.NewRequestWithContext(gone, http.MethodGet, "/a", nil))
			close(resume)
			equal(t, "the status of the cancelled request", unread.Code, 499)
			first().is("HIT v1")
			a.get("/a").is("HIT v1")
			w.wantRenders(1)
		})
	}
}

func TestLostBody(t *testing.T) {
	for name, lose := range map[string]func(w *world, key string){
		"404": func(w *world, key string) {
			if _, err := w.S3.DeleteObject(w.t.Context(), &s3.DeleteObjectInput{Bucket: &w.Bucket, Key: &key}); err != nil {
				w.t.Fatal(err)
			}
		},
		"403": func(w *world, _ string) { w.fault("GetObject", awstest.Fail(http.StatusForbidden, "AccessDenied")) },
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			w.origin(func(rw http.ResponseWriter, r *http.Request) {
				if r.Header.Get("If-None-Match") != "" {
					rw.WriteHeader(http.StatusNotModified)
					return
				}
				reply(rw, 200, "same", "Cache-Control", isrPage, "Etag", `"e"`)
			})
			lose(w, w.start().wantOutcome(isr.Request{Path: "/a"}, isr.OutcomeRegenerated).S3Key)

			w.start().get("/a").is("MISS same")
			if name == "403" {
				w.wantLog("s3:ListBucket")
			}
			w.Intercept(nil)
			w.start().get("/a").is("HIT same")
		})
	}
}

// Lambda freezes when the handler returns.
func TestNothingRunsBehindAResponse(t *testing.T) {
	w := newWorld(t)
	a := w.start()
	var ended atomic.Int32
	w.Intercept(func(c awstest.Call) awstest.Fault {
		if c.Op == "PutObject" || c.Op == "SendMessage" {
			time.Sleep(500 * time.Millisecond)
			ended.Add(1)
		}
		return awstest.Pass
	})
	a.get("/a").is("MISS v1")
	equal(t, "slow calls ended", ended.Load(), 1)
	equal(t, "rows", len(w.items("META")), 1)

	w.advance(61 * time.Second)
	stale := a.get("/a").is("STALE v1")
	equal(t, "slow calls ended", ended.Load(), 2)
	equal(t, "the page was sent before the hint", stale.Flushed, true)
}

func TestMissingTableSaysWhatToDo(t *testing.T) {
	w := newWorld(t)
	a := w.start(func(c *isr.Config) { c.Table = "absent" })
	_, err := a.regenerate(isr.Request{Path: "/a"})
	wantError(t, err, err, `table "absent" not found: run "regen init"`)
}

func TestVisitorDoesNotWaitOnAWorkersRead(t *testing.T) {
	w := newWorld(t)
	a := w.start()
	a.get("/a").is("MISS v1")
	a.purge(isr.Purge{Paths: []string{"/a"}, Soft: true})

	reached, resume := make(chan struct{}), make(chan struct{})
	var taken, gaveUp atomic.Bool
	w.Intercept(func(c awstest.Call) awstest.Fault {
		if strings.Contains(string(c.Body), "MARK#") && !taken.Swap(true) {
			close(reached)
			select {
			case <-resume:
			case <-time.After(10 * time.Second):
				gaveUp.Store(true)
			}
		}
		return awstest.Pass
	})
	worker := async(func() error {
		_, err := a.regenerate(isr.Request{Path: "/a"})
		return err
	})
	<-reached
	a.get("/a").is("STALE v1")
	equal(t, "the visitor waited for the worker", gaveUp.Load(), false)
	close(resume)
	equal(t, "the worker's error", worker(), nil)
}

func TestOutageOfS3LeavesNoMarkerOverAPage(t *testing.T) {
	w := newWorld(t)
	w.serves("Cache-Control", "max-age=31536000, immutable")
	w.start().get("/app.js").is("MISS v1")
	w.origin(http.NotFound) // the next build has none
	w.fault("s3", awstest.Refuse)
	a := w.start()
	a.get("/app.js").status(http.StatusNotFound)

	w.Intercept(nil)
	w.advance(2 * time.Second)
	a.get("/app.js").is("HIT v1")
}
