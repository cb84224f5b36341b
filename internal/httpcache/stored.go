package httpcache

import (
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"
)

// hopByHop fields describe one connection (RFC 9110 §7.6.1) or one proxy (RFC 9111 §3.1).
var hopByHop = []string{
	"Connection", "Keep-Alive", "Proxy-Connection", "Te", "Trailer", "Transfer-Encoding", "Upgrade",
	"Proxy-Authenticate", "Proxy-Authentication-Info", "Proxy-Authorization",
}

// unstored fields hold for one visitor or one moment, or are written anew for each answer.
var unstored = []string{"Set-Cookie", "Set-Cookie2", "Authentication-Info", "Age", labelField, "Content-Length", "Content-Encoding"}

// DescribesBytes reports whether a field is true only of the whole body, in the coding in which it came.
func DescribesBytes(name string) bool {
	switch name {
	case "Content-Md5", "Content-Digest", "Repr-Digest", "Digest", "Content-Range":
		return true
	}
	return false
}

// Length is the length of the body that h declares, or -1.
func Length(h http.Header) int64 {
	n, err := strconv.ParseUint(h.Get("Content-Length"), 10, 63)
	if err != nil {
		return -1
	}
	return int64(n)
}

// FullLength is Length, but of the whole body if h describes a range of it.
func FullLength(h http.Header) int64 {
	_, total, _ := strings.Cut(h.Get("Content-Range"), "/")
	if n, err := strconv.ParseUint(total, 10, 63); err == nil {
		return int64(n)
	}
	return Length(h)
}

// Canonicalize respells names that were put straight into the map, such as
// "ETag" or "set-cookie", so that they are found.
func Canonicalize(h http.Header) {
	for name, lines := range h {
		if canonical := http.CanonicalHeaderKey(name); canonical != name {
			h[canonical] = slices.Concat(h[canonical], lines)
			delete(h, name)
		}
	}
}

// endToEnd returns a copy of h, never nil, without its hop-by-hop fields.
func endToEnd(h http.Header) http.Header {
	out := h.Clone()
	if out == nil {
		return http.Header{}
	}
	for name := range members(h["Connection"]) {
		out.Del(name)
	}
	remove(out, hopByHop)
	return out
}

func remove(h http.Header, names []string) {
	for _, name := range names {
		delete(h, name)
	}
}

// StoredHeader returns a copy of a reply's header with only what is kept with the page (RFC 9111 §3.1).
func StoredHeader(h http.Header) http.Header {
	out := endToEnd(h)
	remove(out, unstored)
	decoded := h.Get("Content-Encoding") != ""
	maps.DeleteFunc(out, func(name string, lines []string) bool { return len(lines) == 0 || decoded && DescribesBytes(name) })
	for _, d := range allDirectives(h) {
		if d.name == "private" || d.name == "no-cache" {
			for name := range members([]string{unquote(d.arg)}) {
				out.Del(name)
			}
		}
	}
	if HideTags(out); headerBytes(out) > maxHeaderBytes {
		dropTags(out) // no CDN reads so many, and a proxy may refuse the reply for them
	}
	return out
}

// Confirms reports whether a 304 is about the stored page. One that has another validator
// must not renew it (RFC 9111 §4.3.4): the page has to be asked for without conditions.
func Confirms(stored, notModified http.Header) bool {
	if ours, theirs := stored.Get("Etag"), notModified.Get("Etag"); theirs != "" {
		return theirs == ours || theirs == "W/"+ours
	}
	ours, known := parseDate(stored.Get("Last-Modified"))
	theirs, given := parseDate(notModified.Get("Last-Modified"))
	return !known || !given || ours.Equal(theirs)
}

// weakMatch compares two entity tags as RFC 9110 §8.8.3.2 says for If-None-Match.
func weakMatch(a, b string) bool { return strings.TrimPrefix(a, "W/") == strings.TrimPrefix(b, "W/") }

// Renew returns the header to judge after the origin has answered 304: the stored one, with
// the fields of the 304 in place of their namesakes (RFC 9111 §3.2). It changes neither argument.
func Renew(stored, notModified http.Header) http.Header {
	out := endToEnd(stored)
	// These told the age of the earlier reply, and would make the renewed page stale at once.
	remove(out, []string{"Date", "Age", "X-Nextjs-Cache"})
	update := endToEnd(notModified)
	remove(update, []string{"Content-Length", "Content-Encoding"})
	// The stored body depends on its digests, and on the nonces that let its scripts run.
	maps.DeleteFunc(update, func(name string, lines []string) bool {
		return len(lines) == 0 || DescribesBytes(name) || hasNonce(lines) || hasNonce(stored[name])
	})
	maps.Copy(out, update)

	// Nuxt's 304 leaves out the bare stale-while-revalidate of its 200, and does not mean to end it.
	was, is := parseDirectives(stored[cacheControl]), parseDirectives(out[cacheControl])
	if arg, ok := was.arg(staleWhileRevalidate); ok && arg == "" && !is.has(staleWhileRevalidate) {
		out.Set(cacheControl, append(is, directive{name: staleWhileRevalidate}).String())
	}
	return out
}

func hasNonce(lines []string) bool {
	return slices.ContainsFunc(lines, func(line string) bool {
		line = strings.ToLower(line)
		return strings.Contains(line, "'nonce-") || strings.Contains(line, "nonce=")
	})
}

// Validators returns the fields that make a render conditional on a stored page (RFC 9111 §4.3.1).
// It is empty if the origin gave no validator.
func Validators(stored http.Header) http.Header {
	h := http.Header{}
	if etag := stored.Get("Etag"); etag != "" {
		h.Set("If-None-Match", etag)
	}
	if modified, ok := parseDate(stored.Get("Last-Modified")); ok {
		h.Set("If-Modified-Since", modified.Format(http.TimeFormat))
	}
	return h
}

// Vary returns the canonical names of the request fields that a reply varies on, sorted and unique.
// Accept-Encoding is left out, since every page is stored in all encodings.
func Vary(h http.Header) []string {
	var names []string
	for member := range members(h["Vary"]) {
		if name := http.CanonicalHeaderKey(member); name != "Accept-Encoding" {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// VariedValue returns a request's value of a field that Vary names, in a form that is equal
// for requests that match (RFC 9111 §4.1). An empty field is present, and differs from none.
func VariedValue(h http.Header, name string) (value string, present bool) {
	lines := h.Values(name)
	if len(lines) == 0 {
		return "", false
	}
	switch name {
	case "Accept", "Accept-Charset", "Accept-Language":
		// Only where a field is known to be a list is the space around its commas idle.
		return strings.Join(slices.Collect(members(lines)), ","), true
	}
	return trim(strings.Join(lines, ", ")), true
}
