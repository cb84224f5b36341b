//go:build sites

package sites

import (
	"slices"
	"strings"
	"testing"

	"golang.org/x/net/html"
)

// testCrawl follows every link and asset from / and from the further paths, and
// compares the origin's reply with regen's first and second. It returns how each
// second reply was made.
func testCrawl(t *testing.T, s site, further ...string) map[string]string {
	made := map[string]string{}
	paths := append([]string{"/", "/no-such-page", "/news?page=2", "/caf%C3%A9"}, further...)
	for i := 0; i < len(paths); i++ {
		path := paths[i]
		want := get(t, s.url+path)
		for range 2 {
			got := get(t, s.Site+path)
			made[path] = got.cache
			if got.StatusCode != want.StatusCode || got.body != want.body {
				t.Errorf("%s as a %s: status %d and %d bytes, and without regen status %d and %d other bytes",
					path, got.cache, got.StatusCode, len(got.body), want.StatusCode, len(want.body))
			}
			for _, name := range []string{"Content-Type", "Location"} {
				if got, want := got.Header.Get(name), want.Header.Get(name); got != want {
					t.Errorf("%s as a %s: %s is %q, and without regen %q", path, made[path], name, got, want)
				}
			}
		}
		if strings.HasPrefix(want.Header.Get("Content-Type"), "text/html") {
			for _, link := range links(t, want.body) {
				if !slices.Contains(paths, link) {
					paths = append(paths, link)
				}
			}
		}
	}
	if !slices.ContainsFunc(paths, func(p string) bool { return strings.HasSuffix(p, ".css") && made[p] == "HIT" }) {
		t.Errorf("no style sheet was found and stored: %v", made)
	}
	return made
}

// links returns the paths on its own site that a page refers to.
func links(t *testing.T, page string) (paths []string) {
	root, err := html.Parse(strings.NewReader(page))
	check(t, err)
	for node := range root.Descendants() {
		for _, attr := range node.Attr {
			if (attr.Key == "href" || attr.Key == "src") && strings.HasPrefix(attr.Val, "/") {
				paths = append(paths, attr.Val)
			}
		}
	}
	return paths
}

func expectMade(t *testing.T, got, want map[string]string) {
	t.Helper()
	for path := range want {
		if got[path] != want[path] {
			t.Errorf("the second visit to %s was a %s, want a %s", path, got[path], want[path])
		}
	}
}
