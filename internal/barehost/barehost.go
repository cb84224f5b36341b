// Package barehost tells a URL that has lost its scheme, as in a browser's
// address bar, from a path that has lost its first slash.
package barehost

import "regexp"

// host matches "example.com/a", "localhost:3000/" and "www.example.com", but not
// "robots.txt" or "v1.2/notes".
var host = regexp.MustCompile(`(?i)^(www\.|[a-z0-9-]+(\.[a-z0-9-]+)*(\.[a-z]{2,}|:\d+)/)`)

// WithScheme makes a full URL of s if it starts with a host, and otherwise
// returns it as it is.
func WithScheme(s string) string {
	if host.MatchString(s) {
		return "https://" + s
	}
	return s
}
