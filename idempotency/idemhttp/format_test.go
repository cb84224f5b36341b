package idemhttp_test

import (
	"encoding/json"
	"net/http"
	"os"
	"testing"
	"time"

	"github.com/regen/regen/idempotency"
	"github.com/regen/regen/idempotency/idemhttp"
	"github.com/regen/regen/idempotency/internal/storecheck"
	"github.com/regen/regen/idempotency/memstore"
)

type storedReply struct {
	idempotency.Record
	Result json.RawMessage `json:"result"`
}

// exchange makes one request of each kind, and checks how each is answered.
func exchange(t *testing.T, store idempotency.Store, how string) *idempotency.Guard {
	g, err := idempotency.New(store, idempotency.WithClock(func() time.Time { return time.Unix(1_800_000_000, 0) }))
	must(t, err)
	origin := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Run", "1")
		echo(w, r)
	})
	byKey := site{T: t, Handler: idemhttp.Middleware(g, idemhttp.Options{})(origin)}
	byContent := site{T: t, Handler: idemhttp.Middleware(g, idemhttp.Options{ByContent: true})(origin)}
	byKey.want(how, post, `{"a":1}`, key, alice, "Content-Type: application/json")
	byKey.want(how, post, "a=1", key, "Cookie: session=a")
	if w := byContent.want(how, post+"?q", "text", bob); w.Body.String() != "text" {
		t.Errorf("the body is %q", w.Body)
	}
	a := newAPI(t, jsonType, "{}")
	a.Guard = g
	if got, err := a.fetch(http.MethodPost); got != "{}" || (a.calls == 0) != (how == "200 replay 1") {
		t.Errorf("the transport gave %q, %v, after %d calls", got, err, a.calls)
	}
	return g
}

// An upgrade must derive the same keys from requests, and read the same replies.
func TestReadsEveryFormat(t *testing.T) {
	var replies []storedReply
	if *storecheck.NewFixture != "" {
		g := exchange(t, memstore.New(), "200 run 1")
		for rec, err := range g.List(t.Context()) {
			must(t, err)
			rec, err = g.Get(t.Context(), rec.ID)
			must(t, err)
			replies = append(replies, storedReply{rec, rec.Result})
		}
		text, err := json.MarshalIndent(replies, "", "\t")
		must(t, err)
		must(t, os.WriteFile(*storecheck.NewFixture, append(text, '\n'), 0o600))
	}
	text, err := os.ReadFile("testdata/format1.json")
	must(t, err)
	must(t, json.Unmarshal(text, &replies))
	store := memstore.New()
	for _, reply := range replies {
		claim, rec := reply.Record, reply.Record
		claim.State, rec.Result = idempotency.Running, reply.Result
		_, err := store.Claim(t.Context(), claim)
		must(t, err)
		must(t, store.Finish(t.Context(), rec))
	}
	exchange(t, store, "200 replay 1")
}
