package route

import (
	"net/url"
	"testing"

	"github.com/regen/regen/ddbmodel"
)

func FuzzSplitURL(f *testing.F) {
	for _, seed := range []string{"/", "café", "/100%", "/%4", "/a%2Fb%7e", "https://a.example:8/a b?q=é#f", "//a", "/a?_rsc", "/%25%32%35", "\xff?\x00"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, s string) {
		_, path, query, err := SplitURL(s)
		if err != nil {
			return
		}
		// What a caller names is what a visitor asks for, and what a hint names.
		a := Page{Key: ddbmodel.PageKey{Path: path, Query: query}, Tenant: &Tenant{}}
		u, err := url.ParseRequestURI(a.URL().RequestURI())
		if err != nil || canonicalPath(u.EscapedPath()) != path || escapeQuery(u.RawQuery) != query {
			t.Fatalf("%q is %q ? %q, but is requested as %v (%v)", s, path, query, u, err)
		}
		if _, p, q, err := SplitURL(a.Key.URL()); err != nil || p != path || q != query {
			t.Fatalf("%q is %q ? %q, and then %q ? %q (%v)", s, path, query, p, q, err)
		}
		all := func(string) bool { return true }
		if once := selectQuery(query, all); selectQuery(once, all) != once {
			t.Fatalf("sorting %q is not stable", query)
		}
	})
}
