package front

import (
	"log/slog"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/regen/regen/internal/awstest"
	"github.com/regen/regen/internal/identity"
	"github.com/regen/regen/isr/internal/fetch"
	"github.com/regen/regen/isr/internal/instance"
	"github.com/regen/regen/isr/internal/policy"
	"github.com/regen/regen/isr/internal/protocol"
	"github.com/regen/regen/isr/internal/route"
	"github.com/regen/regen/isr/internal/store"
)

// A visitor who finds a render running makes no read, and so does not learn that
// the store is down. No hook lies between that and the render's end, so this
// test hands elect what such a visitor saw.
func TestVisitorWhoJustMissesAStandInGetsIt(t *testing.T) {
	for _, service := range []string{"dynamodb", "s3"} {
		t.Run(service, func(t *testing.T) {
			aws := awstest.New(t)
			aws.Intercept(func(call awstest.Call) awstest.Fault {
				if call.Service == service {
					return awstest.Refuse
				}
				return awstest.Pass
			})
			env := &instance.Env{
				Lease: time.Minute, RenderTimeout: time.Minute, StoreTimeout: time.Minute, Clock: time.Now, Rand: rand.NewChaCha8([32]byte{}),
				Log: slog.New(slog.DiscardHandler), Observe: func(instance.Event, time.Duration) {},
			}
			site, _ := route.New(route.Config{Identity: &identity.Net{}})
			w, _ := store.New(store.Config{DynamoDB: aws.DynamoDB, Table: aws.Table, S3: aws.S3, Bucket: aws.Bucket, MemoryBytes: 1 << 20}, env)
			f := New(Config{Env: env, Site: site, Store: w.Store(), Protocol: protocol.New(w, env), Fetcher: fetch.New(fetch.Config{MaxBodyBytes: 1, MaxRenders: 1}, env)})

			v := visit{Front: f, w: httptest.NewRecorder(), r: httptest.NewRequest(http.MethodGet, "/a", nil)}
			v.locate()
			saw := store.Sighting{Page: v.page, Judgement: policy.Nothing}
			f.Serve(v.w, v.r, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.Header().Set("Cache-Control", "s-maxage=60") }))

			if lead, news := v.elect(saw, policy.Share, &v.waited); lead != nil || news == nil || !news.Local {
				t.Errorf("got the lead %v and the news %+v; want the stand-in", lead, news)
			}
		})
	}
}
