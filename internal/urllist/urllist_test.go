package urllist_test

import (
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/regen/regen/internal/urllist"
)

// An origin serves files by path, and notes what it is asked for.
type origin struct {
	files map[string]string
	asked []string
}

func (o *origin) fetch(_ context.Context, path string) (io.ReadCloser, error) {
	o.asked = append(o.asked, path)
	file, ok := o.files[path]
	if !ok {
		return nil, errors.New("404 Not Found")
	}
	return io.NopCloser(strings.NewReader(file)), nil
}

func zipped(s string) string {
	var b bytes.Buffer
	w, _ := gzip.NewWriterLevel(&b, gzip.BestSpeed)
	io.WriteString(w, s)
	w.Close()
	return b.String()
}

func sitemap(locs ...string) string {
	return `<urlset xmlns="http://www.sitemaps.org/schemas/sitemap/0.9"><url><loc>` + strings.Join(locs, "</loc></url>\n<url><loc>") + "</loc></url></urlset>"
}

func index(locs ...string) string {
	return "<sitemapindex><sitemap><loc>" + strings.Join(locs, "</loc></sitemap><sitemap><loc>") + "</loc></sitemap></sitemapindex>"
}

func show(list urllist.List) string {
	var all []string
	for _, p := range list.Pages {
		all = append(all, p.Host+p.Path)
	}
	return strings.Join(all, " ")
}

const analytics = `# ----------------------------------------
# Pages and screens: Page path and screen class
"# Start date: 20261101, all users",,
#
Page path and screen class,Views,Views per active user,Pages / session
,1204,1.91,Grand total
/,900,1.5,2.25
(not set),4,1,1
/pricing,300,1.0714285714285714,1

# Start date: 20261101
Day,Views
11/1/26,40
organic,2
`

var readable = map[string]struct{ file, want string }{
	"comments and blanks":      {"\uFEFF# top\r\n\r\n  /a  # why\r\n/b#part\r\n/a\r\n", "/a /b"},
	"full URLs":                {"HTTPS://Example.com\nhttp://example.com:81/a?b=1", "example.com/ example.com:81/a?b=1"},
	"no scheme or slash":       {"example.com/a\nwww.example.com\nblog/a\nrobots.txt\n//cdn.example//a", "example.com/a www.example.com/ /blog/a /robots.txt cdn.example/a"},
	"escapes":                  {"/café au lait?q=é\n/caf%c3%a9/a%2Fb\n/100%", "/caf%C3%A9%20au%20lait?q=%C3%A9 /caf%c3%a9/a%2Fb /100%25"},
	"the query as typed":       {"/a?_rsc\n/a?b=2&a=1,2+3", "/a?_rsc /a?b=2&a=1,2+3"},
	"quotes":                   {"<https://e.example/a>\n\"/b,c\"\n'/d'\u200b", "e.example/a /b,c /d"},
	"UTF-16":                   {"\xff\xfe/\x00\xe9\x00\r\x00\n\x00", "/%C3%A9"},
	"a heading":                {"URL\n/a", "/a"},
	"a page named page":        {"page\nabout", "/page /about"},
	"a CSV export":             {"Top pages,Clicks\n\"https://e.example/a,b\",12\n,\n/c,3", "e.example/a,b /c"},
	"a second column":          {"Title;URL\nNo. #1;/a\nDraft;", "/a"},
	"a title and a total":      {"sep=,\nReport,\n\nPage,Views\n/a,1\nTotal,1", "/a"},
	"a Markdown fence":         {"```text\n/a\n```", "/a"},
	"tabs":                     {"Address\tStatus\n/a\t200", "/a"},
	"tabs and no header":       {"/a\t200\n/b\t404", "/a /b"},
	"no header, second column": {"12,/a\n3,/b", "/a /b"},
	"commas in a list":         {"/a,1,title.html\n/map/48.8,2.3", "/a,1,title.html /map/48.8,2.3"},
	"a URL in a query":         {"/a?next=/x,/y\n/b?next=/x,/z", "/a?next=/x,/y /b?next=/x,/z"},
	"names under a heading":    {"Title,Path\nAbout,about\nPost,blog/a", "/about /blog/a"},
	"Search Console in French": {"Pages les plus populaires,Clics,Impressions,CTR,Position\nhttps://e.example/été,12,340,\"3,5 %\",\"4,2\"\nhttps://e.example/,3,9,33%,1", "e.example/%C3%A9t%C3%A9 e.example/"},
	"the same from Excel":      {"Pages les plus populaires;Clics;CTR\nhttps://e.example/a;12;3,5 %\nhttps://e.example/b,c;1;2,25 %\nTotal général;13;", "e.example/a e.example/b,c"},
	"one column in German":     {"Seiten\nhttps://e.example/a", "e.example/a"},
	"one column in Japanese":   {"上位のページ\n/a", "/a"},
	"Analytics":                {analytics, "/ /pricing"},
	"hosts and sources":        {"Hôte,Source,Chemin\nwww.e.example,www.other.example / referral,/a", "/a"},
	"indents and comments":     {"about # first, simple\n\t/b,c\n/d\t# last", "/about /b,c /d"},
	"numbers after commas":     {"/p,12\n/q?ids=1,2,3", "/p,12 /q?ids=1,2,3"},
	"a comma in a heading":     {"Pages;Clics;CTR, en %\n/a;1;3,5 %", "/a"},
	"a comma in a German one":  {"Seiten;Klicks;CTR, in %\n/a;1;3,5 %", "/a"},
	"names beside URLs":        {"path,canonical\nabout,https://e.example/x", "/about"},
	"names among paths":        {"url,title\n/a,A\nabout,About\nblog/post,P", "/a /about /blog/post"},
	"titles under Page":        {"Page,Adresse\nHome,/\nAbout us,/about", "/ /about"},
	"two columns of URLs":      {"Referrer,URL\nhttps://other.example/x,https://e.example/a", "e.example/a"},
	"the site in the title":    {"Property,https://e.example/\n\nViews,Page\n3,/a\n1,/b", "/a /b"},
	"a Markdown table":         {"| Seite | Aufrufe |\n|---|--:|\n| /a | 3 |", "/a"},
	"gzip":                     {zipped("/a"), "/a"},
	"gzip twice":               {zipped(zipped(sitemap("/a"))), "/a"},
	"sitemap":                  {"\n<?xml version='1.0' encoding='UTF-16'?>" + sitemap("\n /a?b=1&amp;c=2 ", "<![CDATA[/b]]>", "/c?d=1&copy=2"), "/a?b=1&c=2 /b /c?d=1&copy=2"},
	"declared Latin-1":         {`<?xml version="1.0" encoding="ISO-8859-1"?>` + sitemap("/caf\xe9"), "/caf%C3%A9"},
	"images are no pages":      {`<urlset xmlns:i="i"><url><loc>/a</loc><i:image><i:loc>/a.png</i:loc></i:image><i:loc>/b.png</i:loc></url></urlset>`, "/a"},
}

func TestRead(t *testing.T) {
	for name, tt := range readable {
		pages, err := urllist.Read(t.Context(), strings.NewReader(tt.file), new(origin).fetch)
		if got := show(pages); got != tt.want || err != nil {
			t.Errorf("%s: got %q, %v; want %q", name, got, err, tt.want)
		}
	}
}

func TestErrorsNameTheCause(t *testing.T) {
	for _, tt := range []struct{ file, want string }{
		{"", "no pages"},
		{"<urlset/>", "no pages"},
		{"/a\n\nPages to warm", `line 3: "Pages to warm" is not a page`},
		{"ftp://e.example/a", "line 1"},
		{"mailto:a@e.example", "line 1"},
		{"/a,12,1.5\n/b,3,2", `line 1: "/a,12,1.5" may be a page, or a page and its figures`},
		{"PK\x03\x04\x14\x00", "ZIP archive"},
		{"Requêtes les plus fréquentes,Clics\nchaussures,12", "line 1"},
		{"Top queries,Clicks\nshoes,3\naddress,2\nboots,1", "line 1"},
		{"Verweis,Seite\nhttps://other.example/x,/a", "columns 1 and 2 both hold pages"},
		{"Date,Clicks\n12/01/2026,3", "line 1"},
		{`["/a"]`, "line 1"},
		{"/a\n/caf\xe9", "line 2 has a character in an unknown encoding"},
		{"/" + strings.Repeat("a", 9000), "limit of 8192"},
		{"Title,URL\n/a", "line 2: the row has no column 2"},
		{"<!doctype html><html><body>Not found", "starts with <html>"},
		{sitemap("/a", "file:///b"), "line 2"},
		{strings.TrimSuffix(sitemap("/a", "/b"), "</urlset>"), "cut short"},
		{zipped(sitemap("/a"))[:30], "cut short"},
		{zipped(strings.Repeat("\n", 50<<20+1)), "over 50 MiB"},
		{index("/gone.xml"), "/gone.xml: 404"},
	} {
		pages, err := urllist.Read(t.Context(), strings.NewReader(tt.file), new(origin).fetch)
		if err == nil || !strings.Contains(err.Error(), tt.want) || pages.Pages != nil {
			t.Errorf("%.40q: got %q, %v; want an error with %q", tt.file, show(pages), err, tt.want)
		}
	}
}

func TestAnIndexIsFollowedOnTheOriginAloneAndOnce(t *testing.T) {
	o := &origin{files: map[string]string{
		"/sitemap.xml":     index("https://other.example/posts.xml.gz", "https://e.example//more.xml?page=2", "/sitemap.xml"),
		"/posts.xml.gz":    zipped(sitemap("https://e.example/a", "https://e.example/b")),
		"/more.xml?page=2": index("/posts.xml.gz", "/list.txt"),
		"/list.txt":        "https://e.example/b\nhttps://e.example/c",
	}}
	pages, err := urllist.Fetch(t.Context(), "https://www.e.example/sitemap.xml", o.fetch)
	if got := show(pages); got != "e.example/a e.example/b e.example/c" || err != nil {
		t.Errorf("got %q, %v", got, err)
	}
	if want := []string{"/sitemap.xml", "/posts.xml.gz", "/more.xml?page=2", "/list.txt"}; !slices.Equal(o.asked, want) {
		t.Errorf("asked for %q, want %q", o.asked, want)
	}
}

func TestWhatGaveNoPageIsNamed(t *testing.T) {
	o := &origin{files: map[string]string{
		"/empty.xml": "<urlset/>", "/blank.xml": "", "/page.xml": "<html>", "/views.csv": analytics,
		"/posts.xml": sitemap("/a"), "/same.xml": sitemap("/a"),
	}}
	file := index("/gone.xml", "/empty.xml", "/blank.xml", "/page.xml", "/posts.xml", "/same.xml", "/views.csv")
	list, err := urllist.Read(t.Context(), strings.NewReader(file), o.fetch)
	if got := show(list); got != "/a / /pricing" || err != nil {
		t.Errorf("got %q, %v", got, err)
	}
	want := []urllist.Skip{
		{Path: "/gone.xml", Detail: "404 Not Found", Failed: true},
		{Path: "/empty.xml", Detail: "it names no pages"},
		{Path: "/blank.xml", Detail: "it names no pages"},
		{Path: "/page.xml", Detail: "it starts with <html>, where a sitemap has <urlset> or <sitemapindex>: check its address", Failed: true},
		{Path: "/views.csv", Detail: `line 8 names no page: "(not set),4,1,1", and nor do 3 more`},
	}
	if !slices.Equal(list.Skipped, want) {
		t.Errorf("skipped %+v,\nwant %+v", list.Skipped, want)
	}
}

func TestEndlessIndexesEnd(t *testing.T) {
	for width, want := range map[int]string{1: "nested more than 3", 6000: "more than 5000 sitemaps"} {
		next := 0
		_, err := urllist.Fetch(t.Context(), "/", func(context.Context, string) (io.ReadCloser, error) {
			if width > 1 && next > 0 {
				return io.NopCloser(strings.NewReader("/page")), nil
			}
			locs := make([]string, width)
			for i := range locs {
				next++
				locs[i] = fmt.Sprint("/", next)
			}
			return io.NopCloser(strings.NewReader(index(locs...))), nil
		})
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("width %d: %v, want %q", width, err, want)
		}
	}
}

// FuzzRead covers lists and sitemaps: whatever the file says, each path that
// comes out of it stays on the origin when resolved against it.
func FuzzRead(f *testing.F) {
	for _, tt := range readable {
		f.Add(tt.file)
	}
	f.Add(index("https://other.example//a", `/\other.example`))
	base := &url.URL{Scheme: "https", Host: "origin.example"}
	f.Fuzz(func(t *testing.T, file string) {
		o := new(origin)
		pages, _ := urllist.Read(t.Context(), strings.NewReader(file), o.fetch)
		paths := o.asked
		for _, p := range pages.Pages {
			paths = append(paths, p.Path)
		}
		for _, path := range paths {
			if u, err := base.Parse(path); err != nil || u.Host != base.Host || path[0] != '/' || strings.ContainsAny(path, " #\\") {
				t.Errorf("path %q resolves to %v, %v", path, u, err)
			}
		}
	})
}
