package sim

import (
	"fmt"
	"net/http"
	"net/url"
	"strings"
)

// Whatever belongs to one visitor has one of these in it, followed by a number.
const (
	namePrefix    = "visitor-"
	addressPrefix = "2001:db8::"
	newSession    = "session=new-" // a cookie that the origin sets
)

func tellsOfAVisitor(s string) bool {
	return strings.Contains(s, namePrefix) || strings.Contains(s, addressPrefix)
}

// The values of User-Agent.
const (
	browser = "browser"
	crawler = "crawler"
)

// The one range that visitors ask for.
const (
	firstByte = 3
	someBytes = "bytes=3-"
)

// A credential is a way to say who one is: a header, and the start of its value.
type credential struct {
	header, prefix string
	bypasses       bool // the store
}

var (
	sessionCookie = credential{header: "Cookie", prefix: "session="}
	bearer        = credential{header: "Authorization", prefix: "Bearer ", bypasses: true}
	credentials   = []credential{
		sessionCookie, sessionCookie, sessionCookie,
		{header: "X-Api-Key"},
		{header: "Tailscale-User-Login"},
		bearer,
		{header: "Cookie", prefix: "wordpress_logged_in_1=", bypasses: true},
	}
)

// A visitor is who asks for a page, and how. With only a page, it is a stranger's
// plain GET.
type visitor struct {
	variant
	credential
	head, ranged bool
	gzip         bool
	crawler      bool
	slow         bool // to read
	tracked      bool // by an analytics cookie
	clicked      bool // a link with a parameter that is not in the key
	proxied      bool // so X-Forwarded-For has their address too
}

func stranger(pg *page) visitor { return visitor{variant: variant{page: pg}} }

func (w *world) anyVisitor(pg *page) visitor {
	v := stranger(pg)
	if w.has(members, 0.5) {
		v.credential = pick(w.dice, credentials...)
	}
	if w.has(withQueries, 0.6) {
		v.query = pick(w.dice, queries[1:]...)
	}
	if pg.translated != never {
		v.language = pick(w.dice, languages...)
	}
	v.head = w.has(heads, 0.3)
	v.ranged = !v.head && w.has(ranges, 0.3)
	v.gzip = w.has(compression, 0.2)
	v.slow = w.rates != nil && w.has(slowReaders, 0.2)
	v.crawler = pg.refuses == crawlers && w.dice.chance(0.3)
	v.tracked, v.clicked, v.proxied = w.has(tracking, 0.4), w.has(tracking, 0.4), w.dice.chance(0.2)
	return v
}

// member reports whether the visitor says who they are.
func (v visitor) member() bool { return v.credential != credential{} }

// apart reports whether no stored page is ever for the visitor.
func (v visitor) apart() bool { return v.bypasses || v.forMembers && v.header == "Cookie" }

// A person is the name and address of one visitor.
type person struct{ name, address string }

func (w *world) newPerson() person {
	w.people++
	return person{fmt.Sprintf("%s%04d", namePrefix, w.people), fmt.Sprintf("%s%04d", addressPrefix, w.people)}
}

func (who person) request(method, path, query string) *http.Request {
	return &http.Request{
		Method: method, URL: &url.URL{Path: path, RawQuery: query}, Body: http.NoBody,
		Header: http.Header{"User-Agent": {browser}}, RemoteAddr: "[" + who.address + "]:1",
	}
}

func (v visitor) request(who person) *http.Request {
	req := who.request(http.MethodGet, v.path, v.query)
	if v.head {
		req.Method = http.MethodHead
	}
	if v.clicked {
		req.URL.RawQuery = strings.TrimPrefix(v.query+"&fbclid="+who.name, "&")
	}
	if v.crawler {
		req.Header.Set("User-Agent", crawler)
	}
	add := func(wanted bool, name, value string) {
		if wanted {
			req.Header.Set(name, strings.TrimPrefix(req.Header.Get(name)+"; "+value, "; "))
		}
	}
	add(v.tracked, "Cookie", "_ga="+who.name)
	add(v.member(), v.header, v.prefix+who.name)
	add(v.language != "", "Accept-Language", v.language)
	add(v.ranged, "Range", someBytes)
	add(v.gzip, "Accept-Encoding", "gzip")
	add(v.proxied, "X-Forwarded-For", who.address)
	return req
}
