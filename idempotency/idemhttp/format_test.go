package idemhttp_test

import (
	"encoding/json"
	"net/http"
	"os"
	"strings"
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
func exchange(t *testing.T, g *idempotency.Guard, how string) {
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
}

// exchangeMarked does so with what version 1 of the format left out of a key, or
// put into it though it changes.
func exchangeMarked(t *testing.T, g *idempotency.Guard, how string) {
	s := site{T: t, Handler: idemhttp.Middleware(g, idemhttp.Options{RequireKey: true})(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Run", "1")
	}))}
	s.want(how, post+"?b&a", "b=2&a=1", key, formType, "Cookie: session=a; _ga=1")
	s.want(how, post, multi("b=2", "a=1"), key, multiType, alice)
	s.want(how, post, "\x1f\x8b\x08\x00\x01\x00\x00\x00\x00\xff\xab\xae\x05\x00\x43\xbf\xa6\xa3\x02\x00\x00\x00", key, "Content-Encoding: gzip", bob)
	s.want(how, post, "", append(signed("AKIA1", "1"), key)...)
	s.want(how, post, "", append(signed("ASIA1", "1"), key, "X-Amz-Security-Token: t")...)

	c := newClient(t, g)
	c.want(how, "/charges", alice, "Idempotency-Key: order-1")
	c.runs = 0
	c.want(how, "/echoed", alice, "Idempotency-Key: order-1")
	c.runs = 0
	c.want(how, "/model/m/converse", signed("AKIA1", "1")...)
}

// exchangeOptions does so with what the first release could not name or compare. A
// retry differs from its request in all that may.
func exchangeOptions(t *testing.T, g *idempotency.Guard, how string, retry bool) {
	either := func(first, again string) string {
		if retry {
			return again
		}
		return first
	}
	const other, latin1 = "Idempotency-Key: other", "caf\xe9"
	guarded := func(opts idemhttp.Options) site {
		return site{T: t, Handler: idemhttp.Middleware(g, opts)(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Run", "1")
			w.Header().Set("Name", latin1)
		}))}
	}
	s, attempt := guarded(idemhttp.Options{}), either("1", "2")
	if w := s.want(how, post+either("?b&a", "?a&b"), either("b=2&a=1", "a=1&b=2"), other, formType, "Cookie: session=a; _ga="+attempt); w.Header().Get("Name") != latin1 {
		t.Errorf("the header is %q", w.Header())
	}
	s.want(how, post, either(multi("b=2", "a=1"), multi("a=1", "b=2")), other, multiType, alice)
	s.want(how, post, "\x1f\x8b\x08\x00"+attempt+"\x00\x00\x00\x00\xff\xab\xae\x05\x00\x43\xbf\xa6\xa3\x02\x00\x00\x00", other, "Content-Encoding: gzip", bob)
	s.want(how, post, "", append(signed("AKIA1", "1"), other)...)
	s.want(how, post, "", append(signed("ASIA1", attempt), other, "X-Amz-Security-Token: t")...)
	guarded(idemhttp.Options{Identity: idemhttp.Identity{Caller: func(*http.Request) string { return "carol" }}}).want(how, post, "", other, either(alice, bob))
	guarded(idemhttp.Options{Key: func(_ *http.Request, body []byte) string { return string(body) }}).want(how, post, "event-1", alice)

	newClient(t, g).want(how, "/refunds", alice, other)
	once := newClient(t, g)
	once.With, once.body = []idempotency.Option{idempotency.WithAtMostOnce()}, either("b=2&a=1", "a=1&b=2")
	once.want(how, "/payouts", alice, other, formType)
	newClient(t, g).want(how, "/model/m/invoke", signed("AKIA1", attempt)...)
	newClient(t, g).want(how, "/", "X-Amz-Target: Translate", strings.Replace(signed("AKIA1", attempt)[0], "x-amz-date", "x-amz-date;x-amz-target", 1))
}

func guardAtFixtureTime(t *testing.T, store idempotency.Store) *idempotency.Guard {
	g, err := idempotency.New(store, idempotency.WithClock(func() time.Time { return time.Unix(1_800_000_000, 0) }))
	must(t, err)
	return g
}

// released returns a guard over the records of a fixture, with pairs of texts replaced.
func released(t *testing.T, fixture string, oldNew ...string) *idempotency.Guard {
	var replies []storedReply
	text, err := os.ReadFile(fixture)
	must(t, err)
	must(t, json.Unmarshal([]byte(strings.NewReplacer(oldNew...).Replace(string(text))), &replies))
	store := memstore.New()
	for _, reply := range replies {
		claim, rec := reply.Record, reply.Record
		claim.State, rec.Result = idempotency.Running, reply.Result
		_, err := store.Claim(t.Context(), claim)
		must(t, err)
		must(t, store.Finish(t.Context(), rec))
	}
	return guardAtFixtureTime(t, store)
}

// dump writes the records of g to a new fixture.
func dump(t *testing.T, g *idempotency.Guard, fixture string) {
	var replies []storedReply
	for rec, err := range g.List(t.Context()) {
		must(t, err)
		rec, err = g.Get(t.Context(), rec.ID)
		must(t, err)
		replies = append(replies, storedReply{rec, rec.Result})
	}
	text, err := json.MarshalIndent(replies, "", "\t")
	must(t, err)
	must(t, os.WriteFile(fixture, append(text, '\n'), 0o600))
}

// An upgrade must derive the same keys from requests, and read the same replies.
func TestReadsEveryFormat(t *testing.T) {
	exchange(t, released(t, "testdata/format1.json"), "200 replay 1")
	g := released(t, "testdata/format1-marked.json")
	for range 2 {
		exchangeMarked(t, g, "200 replay 1")
	}
}

// Records that were added to those of the first release must last as well.
func TestReadsWhatAnUpgradeAdded(t *testing.T) {
	const fixture = "testdata/format1-options.json"
	if storecheck.IsNewFixture(t, fixture) {
		g := released(t, "testdata/format1-marked.json")
		exchangeMarked(t, g, "200 replay 1")
		exchangeOptions(t, g, "200 run 1", false)
		dump(t, g, fixture)
	}
	g := released(t, fixture)
	newClient(t, g).want("200 run 1", "/charges", alice, "Idempotency-Key: order-2") // order-1 has inherited that reply
	exchangeOptions(t, g, "200 replay 1", true)
}

// Version 1 did not record a client's key, and gave one reply to all keys.
func TestReplyOfVersion1GoesToOneKey(t *testing.T) {
	c := newClient(t, released(t, "testdata/format1-marked.json", `"Run":`, `"Idempotency-Status": ["created"], "Run":`))
	c.runs = 1
	c.want("200 replay 1", "/charges", alice, "Idempotency-Key: order-1")
	c.want("200 run 2", "/charges", alice, "Idempotency-Key: order-2")
	c.want("200 replay 1", "/charges", alice, "Idempotency-Key: order-1")
	// Where the service repeats the key, there is no need to guess.
	c.want("200 run 3", "/echoed", alice, "Idempotency-Key: order-2")
	c.want("200 replay 1", "/echoed", alice, "Idempotency-Key: order-1")
}

func TestNewVersionInheritsNoReply(t *testing.T) {
	c := newClient(t, released(t, "testdata/format1-marked.json"))
	c.Version = "2"
	c.want("200 run 1", "/charges", alice, "Idempotency-Key: order-2")
}
