package route

import (
	"slices"
	"testing"
	"time"

	"github.com/regen/regen/ddbmodel"
)

func locate(t *testing.T, url string, rules ...Spec) Page {
	t.Helper()
	site, err := New(Config{PublicURL: "https://www.example.com", Rules: rules})
	if err != nil {
		t.Fatal(err)
	}
	page, err := site.Parse("", url)
	if err != nil {
		t.Fatal(err)
	}
	return page
}

func TestOwner(t *testing.T) {
	for data, owner := range map[string]string{
		"/_next/data/b1/a/b.json":         "/a/b",
		"/_next/data/b1/index.json":       "/",
		"/_next/data/b1/index/index.json": "/index",
		"/_next/data/b1/indexes.json":     "/indexes",
		"/docs/_next/data/b1/a.json":      "/docs/a",
		"/docs/_next/data/b1/index.json":  "/docs",
		"/a/b/_payload.json?b1":           "/a/b",
		"/_payload.json":                  "/",
		"/a/b/__data.json":                "/a/b",
		"/a.html__data.json":              "/a.html",
		"/a/b.data":                       "/a/b",
		"/a/b/_.data":                     "/a/b",
		"/_root.data":                     "/",
		"/_next/static/a.json":            "/_next/static/a.json",
		"/a/data.json":                    "/a/data.json",
	} {
		page := locate(t, data)
		if got := page.Plain().Key.URL(); got != owner {
			t.Errorf("%s belongs to %s, want %s", data, got, owner)
		}
		if !slices.Contains(Targets(&ddbmodel.Meta{Key: page.Key}), locate(t, owner).Target()) {
			t.Errorf("a purge of %s does not take %s", owner, data)
		}
	}
}

func TestRuleOfData(t *testing.T) {
	rules := []Spec{
		{Match: "/members/**", Bypass: true},
		{Match: "/slashed/", Bypass: true},
		{Match: "/blog/*", Revalidate: time.Minute, Query: []string{}},
		{Match: "/**/_payload.json", Revalidate: time.Hour, Query: []string{}},
		{Match: "/**", Revalidate: time.Second},
	}
	for url, want := range map[string]string{
		"/_next/data/b/members/x.json":       "/members/** /_next/data/b/members/x.json",
		"/_next/data/b/en-GB/members/x.json": "/members/** /_next/data/b/en-GB/members/x.json",
		"/members/x/_payload.json":           "/members/** /members/x/_payload.json",
		"/slashed.data":                      "/slashed/ /slashed.data",
		"/blog/a/__data.json?z=1&gclid=2":    "/blog/* /blog/a/__data.json?z=1&gclid=2",
		"/blog/a/_payload.json?z=1":          "/**/_payload.json /blog/a/_payload.json",
	} {
		if page := locate(t, url, rules...); page.Rule.Match+" "+page.Key.URL() != want {
			t.Errorf("%s is under %s as %s, want %s", url, page.Rule.Match, page.Key.URL(), want)
		}
	}
}

func TestRedirect(t *testing.T) {
	const query = "page=2&utm_source=a%20b&gclid=1"
	page := locate(t, "/sale?"+query, Spec{Match: "/**", Revalidate: time.Minute})
	for location, want := range map[string]string{
		"/sale/":                        "/sale/?utm_source=a%20b&gclid=1",
		"/sale/?page=2#top":             "/sale/?page=2&utm_source=a%20b&gclid=1#top",
		"/sale/?utm_source=site":        "/sale/?utm_source=site&gclid=1",
		"https://www.example.com/sale/": "https://www.example.com/sale/?utm_source=a%20b&gclid=1",
		"http://localhost:8080/b":       "http://localhost:8080/b?utm_source=a%20b&gclid=1",
		"https://other.example/":        "https://other.example/",
		"//other.example/":              "//other.example/",
		`/\other.example/`:              `/\other.example/`,
		"mailto:a@example.com":          "mailto:a@example.com",
	} {
		if got := page.Redirect(location, "localhost:8080", query); got != want {
			t.Errorf("%s becomes %s, want %s", location, got, want)
		}
	}
}
