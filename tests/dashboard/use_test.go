//go:build sites

package dashboard

import (
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/regen/regen/isr"
)

func TestSignIn(t *testing.T) {
	b := newSite(t).open("") // with no trailing slash
	b.see("h1", "Sign in")
	b.picture("sign-in")
	b.press("wrong", kb.Enter)
	b.see("#error", "wrong token")

	b.fill("#token", token)
	b.press(kb.Enter)
	b.see("#figures", "Hit rate")
	b.do(chromedp.Reload())
	b.see("#figures", "Hit rate")

	b.click("#sign-out")
	b.do(chromedp.WaitVisible(chromedp.CSS("#token")), chromedp.Reload())
	b.see("h1", "Sign in")
}

func TestLinkLeavesNoTokenInTheHistory(t *testing.T) {
	b := newSite(t).signIn()
	history, err := chromedp.Run(b.ctx, chromedp.NavigationEntries())
	check(t, err)
	for _, entry := range history.Entries {
		if strings.Contains(entry.URL, "token") {
			t.Errorf("the history has %s", entry.URL)
		}
	}
}

func TestEmptyThenLive(t *testing.T) {
	s := newSite(t)
	b := s.signIn()
	b.see("#no-traffic", "No visits")
	b.see("#records", "No records yet")
	b.await(`!/NaN|undefined|Infinity/.test(document.querySelector("main").innerHTML)`)
	b.picture("empty")
	b.show("pages")
	b.see("#page-list", "No pages are stored yet")
	b.show("page?path=/nowhere")
	b.see(".verdict", "Nothing is stored here")

	b.show("")
	b.see("#no-traffic", "No visits")
	for range 4 {
		s.visit("/a")
	}
	b.see("#figures", "75%") // with no reload
	b.await(`document.querySelector("#no-traffic").hidden && document.querySelector(".bar.hit")`)

	s.server.Close()
	b.show("pages")
	b.see("#error", "regen did not answer")
}

func TestSearchAndPaging(t *testing.T) {
	s := newSite(t)
	for i := range 52 {
		s.visit(fmt.Sprintf("/blog/%02d", i))
	}
	s.visit("/caf%C3%A9")
	b := s.signIn()
	b.click(`nav a[href="#/pages"]`)
	b.see("#position", "50 pages")
	b.click("#next")
	b.see("#position", "3 pages")
	b.see("#page-list", "/blog/51")
	b.click("#previous")
	b.see("#page-list", "/blog/00")

	b.fill("[name=prefix]", "/none")
	b.click("#search .primary")
	b.see("#page-list", "No stored page starts with /none")
	b.fill("[name=prefix]", "/café")
	b.click("#search .primary")
	b.see("#page-list", "/café")
	b.click("#page-list a")
	b.see(".verdict", "fresh")

	b.click("#page-actions [value=purge]")
	b.see(".verdict", "It was purged")
	b.click("#page-actions [value=regenerate]")
	b.see(".verdict", "fresh")
	s.wantVisit("/caf%C3%A9", "HIT")
}

func TestKeyboardAlone(t *testing.T) {
	s := newSite(t)
	s.visit("/blog/a")
	b := s.signIn()
	b.tabTo("#window input")
	b.press(kb.ArrowRight)
	b.await(`document.querySelector(".plot").viewBox.baseVal.width === 48`) // half-hours
	b.tabTo(".plot")
	b.press(kb.ArrowLeft)
	b.see(".legend time", ":")

	b.tabTo(`nav a[href="#/pages"]`)
	b.press(kb.Enter)
	b.see("#page-list", "/blog/a")
	b.tabTo("#page-list a")
	b.press(kb.Enter)
	b.see("h1:focus", "/blog/a")
	b.tabTo("[value=regenerate]")
	b.press(kb.Enter)
	b.see("output", "Regenerated")

	b.tabTo(`nav a[href="#/actions"]`)
	b.press(kb.Enter)
	b.see("h1:focus", "Actions")
	b.tabTo("[name=kind]")
	b.press(kb.ArrowRight, kb.ArrowRight, kb.Tab, "blog", kb.Tab, " ", kb.Tab, kb.Enter)
	b.see("output", "Purged 1 target")
	s.wantVisit("/blog/a", "STALE")
}

func TestPurgingAllIsConfirmedEachTime(t *testing.T) {
	s := newSite(t)
	s.visit("/a")
	b := s.signIn()
	b.show("actions")
	b.click("[name=kind][value=all]")
	ask := func() {
		b.click("#purge button")
		b.see("dialog", "Purge every page?")
	}

	ask()
	b.picture("confirm")
	b.press(kb.Enter) // Cancel has the focus
	b.see("output", "Nothing was purged")
	s.wantVisit("/a", "HIT")

	ask()
	b.click("dialog .danger")
	b.see("output", "Purged everything")
	s.wantVisit("/a", "MISS")

	b.click("[name=kind][value=prefixes]")
	b.fill("#targets", "/blog\n/") // which is everything too
	ask()
	b.press(kb.Escape)
	b.see("output", "Nothing was purged")
	s.wantVisit("/a", "HIT")
}

func TestWarmAndRegenerate(t *testing.T) {
	s := newSite(t)
	s.origin.HandleFunc("/sitemap.xml", func(w http.ResponseWriter, _ *http.Request) {
		io.WriteString(w, `<urlset><url><loc>https://www.example.com/mapped</loc></url></urlset>`)
	})
	s.origin.HandleFunc("/plain", func(http.ResponseWriter, *http.Request) {})
	b := s.signIn()
	b.show("actions")
	b.fill("#warm [name=paths]", "# the launch\n/a\n\n/../b\n")
	b.fill("#warm [name=sitemap]", "/sitemap.xml")
	b.click("#warm button")
	b.see("#warm output", "Queued 2 pages.\n/../b: ")
	for _, m := range s.Receive(t) {
		check(t, s.coordinator.Consume(t.Context(), isr.Message(m), s.origin))
	}
	s.wantVisit("/a", "HIT")
	s.wantVisit("/mapped", "HIT")

	b.fill("#regenerate [name=path]", "/plain")
	b.click("#regenerate button")
	b.see("#regenerate output", "The origin gives it no lifetime")
	b.picture("results")
}

func TestAStoredErrorShowsItsStatus(t *testing.T) {
	s := newSite(t)
	s.origin.HandleFunc("/misspelt", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Cache-Control", "s-maxage=600")
		w.WriteHeader(http.StatusNotFound)
	})
	b := s.signIn()
	b.show("actions")
	b.fill("#regenerate [name=path]", "/misspelt")
	b.click("#regenerate button")
	b.see("#regenerate output", "Regenerated. The origin answered 404.")
	b.show("pages")
	b.see("#page-list .badge", "404")
}

func TestReleases(t *testing.T) {
	s := newSite(t)
	s.origin.HandleFunc("/named", func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Regen-Release", "build-1")
		s.render(w, r)
	})
	s.visit("/before")
	b := s.signIn()
	for _, view := range []string{"pages", "page?path=/before"} {
		b.show(view)
		b.see("section:not([hidden]) .badge", "fresh")
		b.await(`!/release/i.test(document.querySelector("main").innerText)`)
	}

	s.visit("/named")
	s.announce("build-2")
	s.visit("/since")
	b.show("pages")
	b.see("#current-release", "Current release build-2")
	for row, release := range []string{"An earlier one", "build-1", "build-2"} {
		b.see(fmt.Sprintf("#page-list tr:nth-child(%d) [data-label=Release]", row+1), release)
	}
	b.picture("releases")
	b.show("page?path=/named")
	b.see(".verdict", "another release")
	b.see(".facts .release", "build-1")
	b.see(".facts", "build-2")
}

func TestHosts(t *testing.T) {
	s := newSite(t, "a.example", "b.example")
	s.visit("http://a.example/p")
	s.visit("http://b.example/p")
	b := s.signIn()
	b.show("pages")
	b.see("#error", "a.example, b.example")
	b.await(`!document.querySelector("#page-list").checkVisibility()`) // rather than loading for ever
	b.fill("#search [name=host]", "b.example")
	b.click("#search .primary")
	b.click("#page-list a")
	b.see(".facts", "b.example")
	b.click("#page-actions [value=purge]")
	b.see("output", "Purged")
	s.wantVisit("http://a.example/p", "HIT")
	s.wantVisit("http://b.example/p", "MISS")
}

func TestStoredTextStaysText(t *testing.T) {
	const markup = `"'><img/src=x/onerror=hacked=true></script>`
	path := "/a?q=" + markup
	s := newSite(t)
	s.origin.HandleFunc("/a", func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Accept-Language") == "" && s.renders.Load() > 0 {
			panic(markup)
		}
		w.Header().Set("Cache-Tag", markup)
		s.render(w, r)
	})
	s.announce(markup)
	s.visit(path)
	s.visit(path, markup)
	if _, err := s.coordinator.Regenerate(t.Context(), isr.Request{Path: path, Key: markup, Force: true}, s.origin); err == nil {
		t.Fatal("the render did not fail")
	}
	s.runTwice(markup, markup)

	b := s.signIn()
	b.see("#records code", markup)
	b.show("pages")
	b.see("#page-list a", markup)
	b.see("#page-list .tag", markup)
	b.see("#page-list .release", markup)
	b.see("#current-release", markup)
	b.click("#page-list a")
	for _, selector := range []string{"h1", ".facts .tag", ".facts .release", ".notice", "td .key"} {
		b.see("#page "+selector, markup)
	}
	b.picture("markup")
	b.show("pages?prefix=" + url.QueryEscape("/b"+markup))
	b.see("#page-list .empty", markup)
	b.await(`!window.hacked && !document.querySelector("img, iframe") && document.scripts.length === 1`)
}
