package purgeproto

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/regen/regen/isr"
)

func show(p isr.Purge) string {
	var parts []string
	for kind, names := range map[string][]string{"tags": p.Tags, "paths": p.Paths, "prefixes": p.Prefixes} {
		if names != nil {
			parts = append(parts, fmt.Sprint(kind, slices.Sorted(slices.Values(names))))
		}
	}
	if p.All {
		parts = append(parts, "all")
	}
	slices.Sort(parts)
	return strings.Join(parts, " ")
}

var tagPatterns = map[string]string{
	`a`:                             "tags[a]",
	`p-1|p-12|p-2|P-1|p`:            "tags[P-1 p p-1 p-12 p-2]",
	`a|A`:                           "tags[A a]",
	`k|K|s|S`:                       "tags[K S k s]",
	`(^|,)(a\-1|top ten)(,|$)`:      "tags[a-1 top ten]",
	`(a|b)(,.+)?$`:                  "tags[a b]",
	`((^|,)a(,|$))|((^|,)ab(,|$))`:  "tags[a ab]",
	`(^|\,)\/b\/1($|\,)|(/b)($|\,)`: "tags[/b /b/1]",
	`(^|\s)(?:a|b)(\s|$)`:           "tags[a b]",
	`\ba\b`:                         "tags[a]",
	`a.b|a_b|a.c.d`:                 "tags[a.b a.c.d a_b]",
	`Grüße|a\<b\>\!~`:               "tags[Grüße a<b>!~]",
	`.*`:                            "all",
	`^.+$`:                          "all",
}

var urlPatterns = map[string]string{
	`^/a$`:              "paths[/a]",
	`^/(a|b)/?$`:        "paths[/a /a/ /b /b/]",
	`^/a(\?.*)?$`:       "paths[/a]",
	`^/index.php\?p=1$`: "paths[/index.php]",
	`/blog/`:            "prefixes[/blog/]",
	`^/.well-known/.*$`: "prefixes[/.well-known/]",
	`^/blog(/|$)`:       "paths[/blog] prefixes[/blog/]",
	`^/$`:               "paths[/]",
	`^/`:                "all",
	`.*`:                "all",
}

func TestPatterns(t *testing.T) {
	for _, kind := range []struct {
		read  condition
		cases map[string]string
	}{{tagPattern, tagPatterns}, {urlPattern, urlPatterns}} {
		for pattern, want := range kind.cases {
			if p, err := kind.read(pattern); show(p) != want || err != nil {
				t.Errorf("%s is %q, %v; want %q", pattern, show(p), err, want)
			}
		}
	}
}

func request(line string, headers ...string) *http.Request {
	method, target, _ := strings.Cut(line, " ")
	r := httptest.NewRequest(method, target, http.NoBody)
	for pair := range slices.Chunk(headers, 2) {
		r.Header.Add(pair[0], pair[1])
	}
	return r
}

func TestWhatIsAPatternAndWhatIsNot(t *testing.T) {
	for want, r := range map[string]*http.Request{
		"prefixes[/wiki/Go_(game)/]": request("PURGE /wiki/Go_(game)/*"),
		"prefixes[/c++/]":            request("PURGE /c++/.*", "X-Purge-Method", "regex"),
		"prefixes[/a/ /b/]":          request("BAN /(a%7Cb)/.*"),
		"prefixes[/blog/]":           request("PURGE /blog/.*$"),
		"paths[/a%2Ab(c)]":           request("PURGE /a%2Ab(c)", "X-Api-Key", "k", "X-Stage", "live", "X-Datadog-Tags", "_dd.p.dm=-0"),
		"tags[a b]":                  request("BAN /", "Xkey", "(^|,)(a|b)(,|$)"),
		"tags[a|b c]":                request("PURGE /", "Xkey", "a|b", "Xkey", "c"),
	} {
		if req, err := Varnish(r); show(req.purge) != want || err != nil {
			t.Errorf("%s %s is %q, %v; want %q", r.Method, r.URL, show(req.purge), err, want)
		}
	}
}

// As many tags as a purge may name are read, in the form that takes most work.
func TestALongList(t *testing.T) {
	var tags []string
	for i := range 1000 {
		tags = append(tags, fmt.Sprintf(`(^|\s)%s_%d(\s|$)`, strings.Repeat("x", 30), i))
	}
	if p, err := tagPattern(strings.Join(tags, "|")); len(p.Tags) != len(tags) {
		t.Errorf("got %d tags, %v", len(p.Tags), err)
	}
}

func TestRefusalsNameTheCause(t *testing.T) {
	const tags = "X-Cache-Tags"
	for _, tt := range []struct {
		cause, request string
		headers        []string
	}{
		{`it matches "cat_p_.*"`, "BAN /", []string{tags, "a|cat_p_.*"}},
		{"too much to be listed", "BAN /", []string{tags, `p-\d+`}},
		{"too much to be listed", "BAN /", []string{tags, "."}},
		{"too much to be listed", "BAN /", []string{tags, "a[^,]"}},
		{"too much to be listed", "BAN /", []string{tags, `a\x03`}},
		{"too much to be listed", "BAN /", []string{tags, strings.Repeat("(a|b)", 40)}},
		{`it matches ""`, "BAN /", []string{tags, "a|"}},
		{"not a list of tags", "BAN /", []string{tags, "a,b"}},
		{"nested more than 16", "BAN /", []string{tags, strings.Repeat("(", 17) + "a" + strings.Repeat(")", 17)}},
		{"flags", "BAN /", []string{tags, "(?i)a"}},
		{"missing closing )", "BAN /", []string{tags, "(a"}},
		{"invalid UTF-8", "BAN /", []string{tags, "caf\xe9"}},
		{"it is empty", "BAN /tags", []string{"Cache-Tags", ""}},
		{"1048576 bytes long", "BAN /", []string{tags, strings.Repeat("(", 1<<20)}},
		{"names no tag", "PURGE /", []string{"Xkey", " , "}},

		{"whole segments", "BAN /", []string{"X-Url", "^/blog"}},
		{"whole segments", "BAN /blog*", nil},
		{"whole segments", "BAN /", []string{"X-Url", `\.css$`}},
		{"whole segments", "PURGE /a/.*/b/.*", []string{"X-Purge-Method", "regex"}},
		{"whole segments", "PURGE /a/%5B%5E/%5D/.*", []string{"X-Purge-Method", "regex"}},
		{"list of hosts", "BAN /", []string{"X-Url", ".*", "X-Host", `.*\.example`}},
		{"by their type", "BAN /", []string{"X-Url", ".*", "X-Content-Type", "image/.*"}},
		{"both say", "BAN /", []string{"X-Url", "^/a/", tags, "a"}},
		{"sent twice", "BAN /", []string{tags, "a", tags, "b"}},
		{"only a BAN may", "PURGE /", []string{"Xkey", "(^|,)(a|b)(,|$)"}},
		{"whole segments", "PURGE /blog/*/feed", nil},

		{"names no pages", "BAN /", nil},
		{"names no pages", "BAN /tags", nil},
		{"xkey-purge", "PURGEKEYS /", nil},
		{"needs X-Cache-Tags-Pattern", "PURGE /", []string{"X-Purge-Method", "tags"}},
		{`"glob"`, "PURGE /", []string{"X-Purge-Method", "glob"}},
		{`"X-Cachetags" is not understood`, "BAN /", []string{"X-Url", ".*", "X-CacheTags", "a"}},
		{`"Surrogate-Keys" is not understood`, "PURGE /", []string{"Surrogate-Keys", "a"}},
		{`"X-Mine" is not understood`, "BAN /", []string{"X-Url", ".*", "X-Mine", "(^|,)(a)(,|$)"}},
		{`"X-Pool" is not understood`, "PURGE /", []string{"X-Pool", "blue"}},
		{`"My-Tags" is not understood`, "BAN /", []string{"X-Url", ".*", "My-Tags", "a"}},
	} {
		if req, err := Varnish(request(tt.request, tt.headers...)); err == nil || !strings.Contains(err.Error(), tt.cause) || len(err.Error()) > 400 {
			t.Errorf("%s %.60q: got %q, %.500v; want an error with %q", tt.request, tt.headers, show(req.purge), err, tt.cause)
		}
	}
}

// A pattern of 1 MiB is refused by its length: nothing is allocated to parse it.
func TestAHugePatternIsNotParsed(t *testing.T) {
	huge := strings.Repeat("a|(b", 1<<18)
	if n := testing.AllocsPerRun(10, func() { _, _ = tagPattern(huge) }); n > 50 {
		t.Errorf("%v allocations", n)
	}
}

// FuzzPattern runs what the product never does. Whatever is read from a pattern must be
// matched by it, and a whole tag or a path that it matches must have been read.
func FuzzPattern(f *testing.F) {
	for pattern := range tagPatterns {
		f.Add(pattern, "a")
	}
	for pattern := range urlPatterns {
		f.Add(pattern, "/blog/a")
	}
	f.Fuzz(func(t *testing.T, pattern, probe string) {
		tags, tagErr := tagPattern(pattern)
		urls, urlErr := urlPattern(pattern)
		if tagErr == nil && show(tags) == "" || urlErr == nil && show(urls) == "" {
			t.Fatalf("%q is ignored", pattern)
		}
		re, err := regexp.Compile(pattern)
		// These are read as senders mean them, and not to the letter.
		if err != nil || strings.Contains(pattern, `\b`) || regexp.MustCompile(`\.[^*+]|\\[sStnfrvx0-7]|[\t\n\f\r]`).MatchString(pattern) {
			return
		}
		matches := func(texts ...string) bool { return slices.ContainsFunc(texts, re.MatchString) }
		for _, tag := range tags.Tags {
			for _, before := range []string{"", ",", " ", "x,", "x "} {
				if matches(before+tag, before+tag+",", before+tag+" ", before+tag+",x", before+tag+" x") {
					tag = ""
					break
				}
			}
			if tag != "" {
				t.Errorf("%q does not match its tag %q", pattern, tag)
			}
		}
		for _, prefix := range urls.Prefixes {
			if !matches(prefix + "x") {
				t.Errorf("%q does not match below its prefix %q", pattern, prefix)
			}
		}

		at := re.FindStringIndex(probe)
		if at == nil || at[0] != 0 || strings.ContainsAny(probe, ", ?") {
			return
		}
		if tagErr == nil && !tags.All && at[1] == len(probe) && !slices.Contains(tags.Tags, probe) {
			t.Errorf("%q matches the tag %q, and reads as %s", pattern, probe, show(tags))
		}
		below := slices.ContainsFunc(urls.Prefixes, func(prefix string) bool { return strings.HasPrefix(probe, prefix) })
		if urlErr == nil && !urls.All && !below && !slices.Contains(urls.Paths, probe) {
			t.Errorf("%q matches the path %q, and reads as %s", pattern, probe, show(urls))
		}
	})
}

// FuzzVarnish asks that a request either names pages or is refused in a few words.
func FuzzVarnish(f *testing.F) {
	f.Add(uint8(0), "/blog/.*", "X-Purge-Method", "regex")
	f.Add(uint8(1), "/", "Xkey-Softpurge", "a b")
	f.Add(uint8(2), "/(a%7Cb)/*?x", "X-Host", "^(a|b)$")
	f.Add(uint8(2), "/", "Cache-Tags", "a b|c")
	f.Fuzz(func(t *testing.T, method uint8, target, name, value string) {
		u, err := url.ParseRequestURI(target)
		if err != nil {
			return
		}
		r := &http.Request{Method: []string{"PURGE", "PURGEKEYS", "BAN"}[method%3], URL: u, Header: http.Header{}}
		r.Header.Set(name, value)
		if req, err := Varnish(r); (err == nil) == (show(req.purge) == "") || err != nil && len(err.Error()) > 2000 {
			t.Errorf("%s %s %q reads as %q, %v", r.Method, u, r.Header, show(req.purge), err)
		}
	})
}
