package control

import "cmp"

// explain turns one of isr's reasons why a page is not fresh, or not stored,
// into a sentence or two for people. An unknown reason is returned as it is.
func explain(reason string) string { return cmp.Or(explanations[reason], reason) }

var explanations = map[string]string{
	"past-lifetime": "It is past its lifetime. The next visitor gets it at once, and it is regenerated.",
	"soft-purged":   "It was soft-purged. The next visitor gets it at once, and it is regenerated.",
	"old-release":   "It is of another release than the current one. The next visit has it regenerated.",
	"rule-changed":  "Its route's rule has changed since it was rendered. The next visit has it regenerated.",
	"old-body":      "Its body has been in S3 for half of the time that the bucket keeps it. The next visit has it regenerated.",

	"not-stored": "Nothing is stored here for this deploy. The next visitor waits for a render.",
	"purged":     "It was purged. The next visitor waits for a render.",
	"expired":    "It is too old to be served stale. The next visitor waits for a render.",

	"rule":              "Its route's rule says not to store it.",
	"no-lifetime":       "The origin gives it no lifetime. Send Cache-Control: s-maxage, or give the route a revalidate rule.",
	"no-store":          "The origin says no-store. If every visitor may have the same page, give the route a rule with revalidate and override.",
	"private":           "The origin says private. If every visitor may have the same page, give the route a rule with revalidate and override.",
	"no-cache":          "The origin says no-cache. Send Cache-Control: s-maxage instead, or give the route a revalidate rule.",
	"session":           "The origin sends a header with it that is named for a session or token. If that is harmless, list it in identity_headers as -Name.",
	"set-cookie":        "The origin sets a cookie with it. A revalidate rule stores it without the cookie.",
	"status":            "The origin's status answers one request, and can't stand for the page.",
	"event-stream":      "It is an event stream, which is passed through as it comes.",
	"vary-star":         "The origin says Vary: *, so no two requests may share it.",
	"vary-invalid":      "The origin's Vary header is malformed. Separate its names with commas.",
	"headers-too-large": "Its headers are over 32 KiB, not counting tags.",
	"too-many-tags":     "It has more than 2,000 tags, or 128 KiB of them.",
	"tag-too-long":      "It has a tag of over 256 bytes.",
	"too-large":         "Its body is over the largest size that is stored, which is a setting.",
	"unknown-encoding":  "The origin sends it in a Content-Encoding that regen can't read.",
	"no-transform":      "The origin says no-transform of a body that it has compressed, which regen would have to unpack.",
	"refused":           "The origin refused it. That may be about who asked, so each visitor asks for themselves.",
	"origin-failed":     "The origin failed to render it. It will be tried again after a pause.",
	"origin-timeout":    "The origin did not render it within render_timeout. It will be tried again after a pause.",
	"redirect-to-self":  "The origin redirects it to itself. Check which host and scheme the origin expects.",
}
