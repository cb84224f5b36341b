package isr_test

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/regen/regen/isr"
)

// greets has the origin greet whoever's cookie it is sent.
func (w *world) greets(header ...string) {
	w.origin(func(rw http.ResponseWriter, r *http.Request) {
		reply(rw, 200, "hello "+cmp.Or(r.Header.Get("Cookie"), "stranger"), header...)
	})
}

func TestCredentialsGoStraightToTheOrigin(t *testing.T) {
	w := newWorld(t)
	a := w.start(func(c *isr.Config) { c.BypassCookies = []string{"signed_in"} })
	a.get("/a").is("MISS v1")
	for i, header := range [][]string{
		{"Authorization", "Basic eDp5"},
		{"Cookie", "signed_in=1"},
		{"Cookie", "a=b; __prerender_bypass=1"},
		{"Cookie", `broken"; wordpress_logged_in_0a1b=ann|1`},
	} {
		a.get("/a", header...).is(fmt.Sprint("BYPASS v", i+2)).has("Cache-Control", "private")
		a.get("/a").is("HIT v1")
	}
}

func TestMembersPageNeverReachesAStranger(t *testing.T) {
	for _, first := range []string{"member", "stranger"} {
		t.Run(first, func(t *testing.T) {
			w := newWorld(t)
			w.origin(func(rw http.ResponseWriter, r *http.Request) {
				if r.Header.Get("Cookie") == "" {
					reply(rw, http.StatusFound, "sign in", "Location", "/login")
					return
				}
				reply(rw, 200, "secret", "Cache-Control", "s-maxage=600")
			})
			a := w.start()
			if first == "stranger" {
				a.get("/m")
			}
			for range 3 {
				member := a.get("/m", "Cookie", "session=1").has("Cache-Control", "private")
				equal(t, "the member's page", member.Body.String(), "secret")
				a.work()
				equal(t, "the stranger's page", a.get("/m").Body.String(), "sign in")
				w.advance(90 * time.Second)
			}
		})
	}
}

func TestFirstVisitWithCookies(t *testing.T) {
	w := newWorld(t)
	w.greets("Cache-Control", isrPage)
	a := w.start()
	a.get("/a", "Cookie", "ann").is("MISS hello ann")
	equal(t, "hints", a.work(), 1)
	a.get("/a", "Cookie", "bob").is("HIT hello stranger")
	w.wantRenders(2)

	// Once a page has been stored there, cookies are left off from the start.
	a.purge(isr.Purge{All: true})
	a.get("/a", "Cookie", "ann").is("MISS hello stranger")
	w.wantRenders(3)
}

func TestFirstVisitWithAnAPIKey(t *testing.T) {
	w := newWorld(t)
	a := w.start()
	for _, name := range []string{"X-Api-Key", "X-Goog-Api-Key", "X-Amzn-Oidc-Data"} {
		w.origin(func(rw http.ResponseWriter, r *http.Request) {
			reply(rw, 200, "key="+r.Header.Get(name), "Cache-Control", isrPage)
		})
		a.get("/"+name, name, "ann").is("MISS key=ann")
		a.work()
		a.get("/" + name).is("HIT key=")
	}
}

func TestVariedAPIKeyIsNotStored(t *testing.T) {
	w := newWorld(t)
	w.origin(func(rw http.ResponseWriter, r *http.Request) {
		reply(rw, 200, "key="+r.Header.Get("X-Api-Key"), "Cache-Control", "public, "+isrPage, "Vary", "X-Api-Key")
	})
	a := w.start()
	a.get("/a", "X-Api-Key", "secret").is("MISS key=secret")
	a.get("/a", "X-Api-Key", "secret").is("BYPASS key=secret")
	a.get("/a").is("MISS key=")
	a.get("/a", "X-Api-Key", "secret").is("BYPASS key=secret")
	if items := fmt.Sprint(w.Items(t)); strings.Contains(items, "secret") {
		t.Errorf("the key is in the table: %s", items)
	}
}

func TestRenderFuncSeesNoVisitor(t *testing.T) {
	type user struct{}
	site := newWorld(t).start().Middleware(isr.RenderFunc(func(ctx context.Context, _ *url.URL) (isr.Page, error) {
		return isr.Page{Body: fmt.Append(nil, ctx.Value(user{})), Revalidate: time.Minute}, nil
	}))
	rec := httptest.NewRecorder()
	site.ServeHTTP(rec, httptest.NewRequestWithContext(context.WithValue(t.Context(), user{}, "ann"), http.MethodGet, "/a", nil))
	equal(t, "the user", rec.Body.String(), "<nil>")
}

func TestVariantIsKeyedOnWhatTheOriginSaw(t *testing.T) {
	w := newWorld(t)
	w.origin(func(rw http.ResponseWriter, r *http.Request) {
		reply(rw, 200, "lang="+r.Header.Get("Accept-Language"), "Cache-Control", isrPage, "Vary", "Accept-Language")
	})
	a := w.start()
	a.get("/a", "Accept-Language", "fr", "Connection", "accept-language")
	a.get("/a", "Accept-Language", "fr", "Connection", "keep-alive, TE", "Te", "trailers").is("MISS lang=fr")
	a.get("/a", "Accept-Language", "fr").is("HIT lang=fr")
}

func TestPublicReplyToAMemberIsNotTheOneStored(t *testing.T) {
	w := newWorld(t)
	w.serves("Cache-Control", "public, max-age=60")
	a := w.start()
	a.get("/a", "Cookie", "ann").is("MISS v1")
	a.work()
	a.get("/a").is("HIT v2")
}

func TestVaryCookiePasses(t *testing.T) {
	w := newWorld(t)
	w.greets("Cache-Control", "public, max-age=60", "Vary", "Cookie")
	a := w.start()
	a.get("/a", "Cookie", "ann").is("MISS hello ann")
	a.get("/a", "Cookie", "bob").is("BYPASS hello bob")
	a.get("/a").is("MISS hello stranger")
	a.get("/a", "Cookie", "bob").is("BYPASS hello bob")
	a.get("/a").is("HIT hello stranger")
}

func TestOneTimeLinkIsOpenedOnceByItsOwner(t *testing.T) {
	w := newWorld(t)
	w.greets("Set-Cookie", "session=1", "Cache-Control", isrPage)
	a := w.start()
	a.get("/signin?token=t", "Cookie", "ann").is("MISS hello ann").has("Set-Cookie", "session=1")
	equal(t, "hints", a.work(), 0)
	w.wantRenders(1)
}

func TestStoredRenderSeesNoForwardingHeaders(t *testing.T) {
	w := newWorld(t)
	w.origin(func(rw http.ResponseWriter, r *http.Request) {
		reply(rw, 200, "["+r.Host+r.RemoteAddr+r.URL.Host+r.Header.Get("X-Forwarded-Host")+r.Header.Get("Forwarded")+"]", "Cache-Control", isrPage)
	})
	forged := []string{"X-Forwarded-Host", "evil.example", "Forwarded", "host=evil.example"}
	w.start().get("http://evil.example/a", forged...).is("MISS [192.31.196.1:0]")
	w.start(func(c *isr.Config) { c.PublicURL = "https://good.example" }).get("http://evil.example/b", forged...).is("MISS [good.example192.31.196.1:0good.example]")
}

func TestAnonymousRenderHasNoneOfTheVisitorsContext(t *testing.T) {
	type userKey struct{}
	w := newWorld(t)
	w.origin(func(rw http.ResponseWriter, r *http.Request) {
		reply(rw, 200, fmt.Sprint(r.Context().Value(userKey{})))
	})
	rec := httptest.NewRecorder()
	signedIn := context.WithValue(t.Context(), userKey{}, "ann")
	w.start(everyMinute).handler.ServeHTTP(rec, httptest.NewRequestWithContext(signedIn, http.MethodGet, "/a", nil))
	equal(t, "the user that the origin saw", rec.Body.String(), "<nil>")
}

func TestKeyedHeadersAndCookies(t *testing.T) {
	w := newWorld(t)
	w.origin(func(rw http.ResponseWriter, r *http.Request) {
		reply(rw, 200, r.Header.Get("X-Country")+"/"+r.Header.Get("Cookie")+"/"+r.Header.Get("X-Other"))
	})
	keyed := rules(isr.Rule{Match: "/**", Revalidate: time.Minute, Headers: []string{"x-country"}, Cookies: []string{"lang"}})
	a := w.start(keyed)
	a.get("/a", "X-Country", "FR", "X-Other", "1", "Cookie", "_ga=1; lang=fr").is("MISS FR/lang=fr/").has("Vary", "Cookie, X-Country")
	w.start(keyed).get("/a", "X-Country", "FR", "Cookie", "lang=fr; session=bob").is("HIT FR/lang=fr/")
	a.get("/a", "Cookie", "session=ann").is("MISS /session=ann/")
	a.work()
	a.get("/a", "Cookie", "session=ann").is("HIT //")

	w.advance(time.Minute)
	a.get("/a", "X-Country", "FR", "Cookie", "lang=fr")
	a.work()
	a.get("/a", "X-Country", "FR", "Cookie", "lang=fr").is("HIT FR/lang=fr/")
}

// Middleware often takes a credential off a request once it has checked it.
func TestOriginThatEditsItsRequestKeepsItPersonal(t *testing.T) {
	w := newWorld(t)
	w.origin(func(rw http.ResponseWriter, r *http.Request) {
		key := r.Header.Get("X-Api-Key")
		r.Header.Del("X-Api-Key")
		if key == "" && r.URL.Path == "/members" {
			reply(rw, http.StatusUnauthorized, "sign in")
			return
		}
		reply(rw, 200, "key="+key, "Cache-Control", isrPage)
	})
	a := w.start()
	a.get("/a", "X-Api-Key", "ann").is("MISS key=ann")
	a.work()
	equal(t, "the stranger's page", a.get("/a").String(), "HIT key=")

	a.get("/members").is("BYPASS sign in")
	a.get("/members", "X-Api-Key", "ann").is("BYPASS key=ann").has("Cache-Control", "private")
	a.work()
	a.get("/members").is("BYPASS sign in")
}

func TestHintFromAnotherRuleCannotShareItsCookie(t *testing.T) {
	keyedOn := func(cookie string) option {
		return rules(isr.Rule{Match: "/**", Revalidate: time.Minute, Cookies: []string{cookie}})
	}
	w := newWorld(t)
	w.greets()
	before, after := w.start(keyedOn("session")), w.start(keyedOn("lang"))
	before.get("/a", "Cookie", "session=ann").is("MISS hello session=ann")
	w.advance(time.Minute)
	before.get("/a", "Cookie", "session=ann").is("STALE hello session=ann")
	equal(t, "hints", after.work(), 1)
	after.get("/a").is("MISS hello stranger")
}

// net/http sends a name as the handler spelled it, and clients ignore its case.
func TestReplyIsJudgedHoweverItsNamesAreSpelled(t *testing.T) {
	w := newWorld(t)
	spells := func(name, value string) {
		w.origin(func(rw http.ResponseWriter, r *http.Request) {
			rw.Header()[name] = []string{value}
			reply(rw, 200, version(r))
		})
	}
	a := w.start(everyMinute)

	spells("set-cookie", "session=ann")
	a.get("/a").is("MISS v1")
	for name := range a.get("/a").is("HIT v1").Header() {
		if strings.EqualFold(name, "Set-Cookie") {
			t.Errorf("the stored page has %s", name)
		}
	}

	spells("ETag", `"e"`)
	a.get("/b").has("Etag", `"e"`)

	spells("CDN-Cache-Control", "private")
	a.get("/c").has("Cache-Status", "private")

	spells("cache-control", "s-maxage=60")
	for name, lines := range a.get("/d", "Authorization", "x").has("X-Regen-Cache", "BYPASS").Header() {
		if strings.EqualFold(name, "Cache-Control") && !strings.Contains(lines[0], "private") {
			t.Errorf("a member's reply has %s: %s", name, lines)
		}
	}
}

// A first miss goes without forwarding headers, but a key can still hold one.
func TestKeyedForwardingHeaderReachesTheOrigin(t *testing.T) {
	const name = "X-Forwarded-Prefix"
	for by, c := range map[string]struct {
		rule  isr.Rule
		reply []string
	}{
		"rule": {isr.Rule{Match: "/**", Headers: []string{name}}, []string{"Cache-Control", isrPage}},
		"Vary": {isr.Rule{Match: "/**"}, []string{"Cache-Control", isrPage, "Vary", name}},
	} {
		t.Run(by, func(t *testing.T) {
			w := newWorld(t)
			w.origin(func(rw http.ResponseWriter, r *http.Request) {
				reply(rw, 200, "prefix="+r.Header.Get(name), c.reply...)
			})
			a := w.start(rules(c.rule))
			a.get("/a", name, "/shop").is("MISS prefix=/shop")
			a.get("/a", name, "/shop").is("HIT prefix=/shop")
			equal(t, "the plain page", a.get("/a").Body.String(), "prefix=")
			w.wantRenders(2)
		})
	}
}
