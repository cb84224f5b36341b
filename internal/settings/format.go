package settings

import (
	"errors"
	"fmt"
	"math"
	"net"
	"net/netip"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/bmatcuk/doublestar/v4"
	"github.com/dustin/go-humanize"
	"golang.org/x/net/http/httpguts"

	"github.com/regen/regen/internal/webhook"
)

// A format is a kind of value, as people type it.
type format struct {
	// parse returns the value, or an error that reads on from the text and does
	// not repeat it, for it may have come from a secret.
	parse   func(text string) (any, error)
	choices []string // all the values, if they are few
	commas  bool     // a comma is part of the value, and does not separate a list
	hidden  bool     // errors must not show it
	fromEnv bool     // the file may only name a variable
}

var formats = map[string]format{
	"text":          {parse: matching(`\S`, "is empty: give it a value, or remove it"), commas: true},
	"name":          {parse: parseName},
	"hook":          {parse: matching(`^[\w-][\w.-]{0,63}$`, "is part of a URL: use up to 64 letters, digits, - and _")},
	"path":          {parse: matching(`^/([^/\pC\s*#][^\pC\s*#]*)?$`, `is not the path of a file at the origin, such as "/_app/version.json"`)},
	"header":        {parse: parseHeader},
	"identity":      {parse: parseIdentityHeader},
	"cookie":        {parse: matching(`^[^\pC\s=;,]+$`, `is not a cookie's name, such as "session"`)},
	"header value":  {parse: parseHeaderValue, hidden: true},
	"secret":        {parse: parseHeaderValue, hidden: true, fromEnv: true},
	"bool":          {parse: parseBool},
	"count":         {parse: parseCount},
	"size":          {parse: parseSize},
	"duration":      {parse: durationFrom(0, "")},
	"timeout":       {parse: durationFrom(time.Millisecond, "is too short: give at least 1ms")},
	"lifetime":      {parse: durationFrom(time.Second, `is under a second: give at least 1s, or write "cache: false" in a route to store nothing`)},
	"retention":     {parse: durationFrom(time.Second, "is under a second, so no retry would be replayed: give a time such as 24h")},
	"field":         {parse: matching(`^`+member+`(\.`+member+`)*$`, `is not a field of a JSON body: write its name, with a dot for each level, such as "order.id"`)},
	"origin":        {parse: func(s string) (any, error) { return parseURL(s) }},
	"site":          {parse: parseSite},
	"host":          {parse: parseHost},
	"address":       {parse: parseAddress},
	"network":       {parse: parseNetwork},
	"pattern":       {parse: parsePattern},
	"origin host":   oneOf(HostOrigin, HostPublic),
	"origin header": {parse: parseOriginHeader},
	"origin auth":   oneOf(AuthNone, AuthAWS),
	"region":        {parse: matching(`^[a-z]+(-[a-z]+)+-\d+$`, `is not an AWS region, such as "eu-west-1"`)},
	"idempotency":   oneOf(ByKey, ByContent),
	"scheme":        oneOf(webhook.Schemes()...),
}

const token = "^[\\w!#$%&'*+.^`|~-]+$" // RFC 9110, section 5.6.2

// member leaves out the signs of JSONPath, JSON Pointer and templates, which would match no field.
const member = `\$?[^\pC\s.,$*/\[\]{}]+`

func matching(pattern, problem string) func(string) (any, error) {
	re := regexp.MustCompile(pattern)
	return func(s string) (any, error) {
		if !re.MatchString(s) {
			return nil, errors.New(problem)
		}
		return s, nil
	}
}

// parseName is no pattern, since \PC{1,256} takes 10 MB to compile at each start.
func parseName(s string) (any, error) {
	if n := utf8.RuneCountInString(s); n == 0 || n > 256 || strings.ContainsFunc(s, func(r rune) bool { return unicode.Is(unicode.C, r) }) {
		return nil, errors.New("must be 1 to 256 characters on one line")
	}
	return s, nil
}

func oneOf(choices ...string) format {
	return format{choices: choices, parse: func(s string) (any, error) {
		if s = strings.ToLower(s); !slices.Contains(choices, s) {
			return nil, fmt.Errorf("is not one of %s", strings.Join(choices, ", "))
		}
		return s, nil
	}}
}

var parseHeader = matching(token, `is not a header name, such as "Accept-Language"`)

// parseIdentityHeader takes a header's name, with a - before it to take it out.
func parseIdentityHeader(s string) (any, error) {
	name, removed := strings.CutPrefix(s, "-")
	switch {
	case removed && strings.EqualFold(name, "Authorization"):
		return nil, errors.New("would share one visitor's pages with others: remove it")
	case removed && strings.EqualFold(name, "Cookie"):
		return nil, errors.New("would share one visitor's pages with others: name the cookies that change no page in ignore_cookies")
	}
	_, err := parseHeader(name)
	return s, err
}

func parseHeaderValue(s string) (any, error) {
	if !httpguts.ValidHeaderFieldValue(s) {
		return nil, errors.New("has a line break or a control character: remove it")
	}
	return s, nil
}

func parseBool(s string) (any, error) {
	switch strings.ToLower(s) {
	case "true", "yes", "on", "1":
		return true, nil
	case "false", "no", "off", "0":
		return false, nil
	}
	return nil, errors.New("is neither true nor false")
}

func parseCount(s string) (any, error) {
	n, err := strconv.ParseInt(s, 10, 32)
	if err != nil || n < 1 {
		return nil, errors.New("is not a whole number above 0, such as 64")
	}
	return n, nil
}

func parseSize(s string) (any, error) {
	n, err := humanize.ParseBytes(s)
	switch {
	case err != nil || n > math.MaxInt64/2 || strings.Contains(s, ","): // 1,500MB has two readings
		return nil, errors.New("is not a size, such as 512KiB, 16MiB or 1.5GB")
	case n < humanize.KByte:
		return nil, errors.New("is under a kilobyte: give a unit, as in 16MiB")
	}
	return n, nil
}

const (
	day         = 24 * time.Hour
	maxDuration = 100 * 365 * day
)

var (
	durationTerm  = regexp.MustCompile(`^(\d+(?:\.\d+)?|\.\d+) *([A-Za-z]*) *`)
	durationUnits = map[time.Duration][]string{
		time.Millisecond: {"ms", "millisecond", "milliseconds"},
		time.Second:      {"s", "sec", "secs", "second", "seconds"},
		time.Minute:      {"m", "min", "mins", "minute", "minutes"},
		time.Hour:        {"h", "hr", "hrs", "hour", "hours"},
		day:              {"d", "day", "days"},
		7 * day:          {"w", "week", "weeks"},
		365 * day:        {"y", "year", "years"},
	}
	errDuration = errors.New("is not a duration, such as 60 (seconds), 90s, 5m, 1h30m or 7d")
)

func durationFrom(least time.Duration, tooShort string) func(string) (any, error) {
	return func(s string) (any, error) {
		d, err := ParseDuration(s)
		if err == nil && d < least {
			err = errors.New(tooShort)
		}
		return d, err
	}
}

// ParseDuration reads a number of seconds, or a sum of numbers with units. Its
// error reads on from the text.
func ParseDuration(s string) (time.Duration, error) {
	if strings.TrimRight(s, "0123456789.") == "" {
		s += "s"
	}
	var sum float64
	for s != "" {
		term := durationTerm.FindStringSubmatch(s)
		if term == nil || term[2] == "M" { // minutes or months
			return 0, errDuration
		}
		n, err := strconv.ParseFloat(term[1], 64)
		unit := durationUnit(strings.ToLower(term[2]))
		if err != nil || unit == 0 {
			return 0, errDuration
		}
		sum += n * float64(unit)
		s = s[len(term[0]):]
	}
	if sum > float64(maxDuration) {
		return 0, errors.New("is over 100 years: a plain number counts seconds")
	}
	return time.Duration(math.Round(sum)), nil
}

func durationUnit(name string) time.Duration {
	for unit, names := range durationUnits {
		if slices.Contains(names, name) {
			return unit
		}
	}
	return 0
}

// local matches an address that is surely plain HTTP when it has no scheme.
var local = regexp.MustCompile(`^(localhost|127\.[\d.]+|\[::1\])(:\d+)?(/|$)`)

// parseURL returns an http(s) URL with no trailing slash.
func parseURL(s string) (*url.URL, error) {
	if local.MatchString(s) {
		s = "http://" + s
	}
	u, err := url.Parse(strings.TrimRight(s, "/"))
	switch {
	case err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" || !validPort(u.Port()):
		return nil, errors.New("is not a URL that starts with http:// or https://, such as https://example.com")
	case u.User != nil:
		return nil, errors.New("has a user name or a password, which regen does not send: remove it")
	case strings.ContainsAny(s, "?#"):
		return nil, errors.New("has a query or a fragment: end it before the ? or #")
	}
	u.Host = strings.ToLower(u.Host)
	return u, nil
}

func validPort(port string) bool {
	_, err := strconv.ParseUint(port, 10, 16)
	return port == "" || err == nil
}

func parseSite(s string) (any, error) {
	u, err := parseURL(s)
	if err != nil {
		return nil, err
	}
	if u.Path != "" {
		return nil, errors.New("has a path: give only the scheme and the host")
	}
	return u.String(), nil
}

// parseHost takes a host, or the URL of a site's root, to the form in a Host header.
func parseHost(s string) (any, error) {
	if !strings.Contains(s, "://") {
		s = "http://" + s
	}
	u, err := parseURL(s)
	if err != nil || u.Path != "" || strings.Contains(u.Host, "*") {
		return nil, errors.New("is not a host, such as www.example.com: list each one, with no path or wildcard")
	}
	host, err := httpguts.PunycodeHostPort(u.Host)
	if err != nil {
		return nil, errors.New("is not a valid international host name")
	}
	return host, nil
}

func parseAddress(s string) (any, error) {
	if !strings.Contains(s, ":") {
		s = "127.0.0.1:" + s
	}
	if _, port, err := net.SplitHostPort(s); err != nil || port == "" || !validPort(port) {
		return nil, errors.New("is not an address to listen on, such as 8080, 127.0.0.1:8080 or :8080")
	}
	return s, nil
}

// parseNetwork takes an address for the network of that one.
func parseNetwork(s string) (any, error) {
	network, err := netip.ParsePrefix(s)
	if addr, notOne := netip.ParseAddr(s); notOne == nil {
		addr = addr.Unmap()
		network, err = addr.Prefix(addr.BitLen())
	}
	switch {
	case err != nil || network.Addr().Is4In6():
		return nil, errors.New("is not an IP address or a network, such as 10.0.3.7 or 10.0.3.0/24")
	case network.Bits() == 0:
		return nil, errors.New("would let anyone purge: give the sender's address or its network, such as 10.0.3.0/24")
	}
	return network, nil
}

// parameter matches the ways in which web frameworks name a segment.
var parameter = regexp.MustCompile(`/(:\w+[*+]?|\[[.\w]+\]|\{\w+\}|\(\.\*\))(/|$)`)

func parsePattern(s string) (any, error) {
	// Patterns apply to the decoded path, but are pasted from address bars.
	if decoded, err := url.PathUnescape(s); err == nil {
		s = decoded
	}
	if strings.HasPrefix(s, "**") {
		s = "/" + s
	}
	switch {
	case !strings.HasPrefix(s, "/"):
		return nil, errors.New("does not start with /: write a path, such as /blog/**, or /** for every path")
	case strings.Contains(s, "?"):
		return nil, errors.New(`has a query, but only the path is matched: name parameters under "query"`)
	case parameter.MatchString(s):
		return nil, errors.New("has a named segment: write * for one segment, or ** for any number")
	case !doublestar.ValidatePattern(s) || strings.ContainsFunc(s, unicode.IsControl):
		return nil, errors.New(`is not a valid pattern: close each [ and {, or put \ before it`)
	}
	return s, nil
}
