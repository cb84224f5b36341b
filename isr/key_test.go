package isr

import (
	"context"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/dynamodb"
	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/regen/regen/ddbmodel"
)

// If two requests share a key, the origin cannot tell their renders apart. So
// nothing that one visitor sends can reach another, except through the key.
func TestRequestsThatShareAKeyShareARender(t *testing.T) {
	c, err := New(Config{DynamoDB: &dynamodb.Client{}, S3: &s3.Client{}, Bucket: "unused", Rules: []Rule{
		{Match: "/a", Revalidate: time.Minute, Query: []string{"p"}, Headers: []string{"X-Keyed"}, Cookies: []string{"lang"}},
		{Match: "/**", Revalidate: time.Minute},
	}})
	if err != nil {
		t.Fatal(err)
	}
	random := rand.New(rand.NewPCG(1, 2))
	pick := func(from ...string) string { return from[random.IntN(len(from))] }
	param := func() string {
		return pick("", "p=1", "p=2", "%70=1", "p", "q=a+b", "q=a%20b", "utm_source=x", "_rsc", "p=1;q=2")
	}

	sent, shared := map[ddbmodel.Partition]string{}, 0
	for range 3000 {
		path := pick("/a", "/%61", "/A", "/a/", "/caf%C3%A9", "/caf%c3%a9", "/a%2Fb", "/a/b", "/a%2fb")
		visitor := httptest.NewRequestWithContext(t.Context(), http.MethodGet, "http://"+pick("a.example", "b.example")+path+"?"+param()+"&"+param(), nil)
		for range 3 {
			visitor.Header.Add(
				pick("X-Keyed", "X-Varied", "Cookie", "Cookie", "Referer", "User-Agent", "X-Forwarded-Host", "Accept-Encoding", "Range"),
				pick("1", "lang=fr", "session=1; lang=fr", "session=2"))
		}
		a := c.site.locate(c.site.serving(visitor.Host), canonicalPath(visitor.URL.EscapedPath()), escapeQuery(visitor.URL.RawQuery))
		variant, _ := a.rule.variant([]string{"X-Varied"}, visitor.Header)
		a = a.withVariant(variant)

		var asked string
		r := &renderer{c: c, address: a, visitor: visitor, origin: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			asked = fmt.Sprint(r.Method, r.URL, r.RequestURI, r.Host, r.RemoteAddr, r.Header)
			w.Header().Set("Cache-Control", "no-store")
		})}
		if _, err := r.render(context.Background(), sighting{}, 0); err != nil {
			t.Fatal(err)
		}
		r.close()
		if before, ok := sent[a.key.Partition()]; ok {
			if shared++; before != asked {
				t.Fatalf("one key, two renders:\n%s\n%s", before, asked)
			}
		}
		sent[a.key.Partition()] = asked
	}
	if shared < 500 || len(sent) < 500 {
		t.Errorf("%d keys, of which %d were shared: too few to show anything", len(sent), shared)
	}
}

func FuzzSplitURL(f *testing.F) {
	for _, seed := range []string{"/", "café", "/100%", "/%4", "/a%2Fb%7e", "https://a.example:8/a b?q=é#f", "//a", "/a?_rsc", "/%25%32%35", "\xff?\x00"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, s string) {
		_, path, query, err := splitURL(s)
		if err != nil {
			return
		}
		// What a caller names is what a visitor asks for, and what a hint names.
		a := address{key: ddbmodel.PageKey{Path: path, Query: query}, tenant: &tenant{}}
		u, err := url.ParseRequestURI(a.url().RequestURI())
		if err != nil || canonicalPath(u.EscapedPath()) != path || escapeQuery(u.RawQuery) != query {
			t.Fatalf("%q is %q ? %q, but is requested as %v (%v)", s, path, query, u, err)
		}
		if _, p, q, err := splitURL(a.key.URL()); err != nil || p != path || q != query {
			t.Fatalf("%q is %q ? %q, and then %q ? %q (%v)", s, path, query, p, q, err)
		}
		all := func(string) bool { return true }
		if once := selectQuery(query, all); selectQuery(once, all) != once {
			t.Fatalf("sorting %q is not stable", query)
		}
	})
}

func FuzzParseMessage(f *testing.F) {
	for _, seed := range []string{`{"path":"/a","force":true}`, `{"kind":"purge","tags":["a"]}`, `{"v":1,"kind":"hint","url":"/","later":1}`, `null`, `[]`, "\uFEFF{}"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, body string) {
		message, err := parseMessage(body)
		if err != nil {
			if !strings.HasPrefix(err.Error(), ErrInvalid.Error()) {
				t.Fatalf("%q: %v is not an ErrInvalid", body, err)
			}
			return
		}
		once, _ := json.Marshal(message)
		again, err := parseMessage(string(once))
		if twice, _ := json.Marshal(again); err != nil || string(twice) != string(once) {
			t.Fatalf("%q reads as %s, and that as %s (%v)", body, once, twice, err)
		}
	})
}
