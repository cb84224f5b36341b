package lambdahttp

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strings"
)

// An event holds the fields of every front end's payload. Function URLs send
// version 2.0, HTTP APIs 2.0 or 1.0, and REST APIs 1.0 with no version.
type event struct {
	Version         string            `json:"version"`
	Headers         map[string]string `json:"headers"`
	Body            string            `json:"body"`
	IsBase64Encoded bool              `json:"isBase64Encoded"`
	RequestContext  struct {
		DomainName string `json:"domainName"`
		Stage      string `json:"stage"`
		HTTP       struct {
			Method   string `json:"method"`
			SourceIP string `json:"sourceIp"`
		} `json:"http"`
		Identity struct {
			SourceIP string `json:"sourceIp"`
		} `json:"identity"`
	} `json:"requestContext"`

	// Version 2.0.
	RawPath        string   `json:"rawPath"`
	RawQueryString string   `json:"rawQueryString"`
	Cookies        []string `json:"cookies"`

	// Version 1.0.
	HTTPMethod        string              `json:"httpMethod"`
	Path              string              `json:"path"`
	MultiValueHeaders map[string][]string `json:"multiValueHeaders"`
	MultiValueQuery   map[string][]string `json:"multiValueQueryStringParameters"`
}

var errNotHTTP = errors.New("the event is not from a function URL, an HTTP API or a REST API")

func parseEvent(payload []byte) (*event, error) {
	var ev event
	if err := json.Unmarshal(payload, &ev); err != nil {
		return nil, fmt.Errorf("%w: %w", errNotHTTP, err)
	}
	if ev.method() == "" {
		return nil, errNotHTTP
	}
	return &ev, nil
}

func (ev *event) v2() bool { return ev.Version == "2.0" }

func (ev *event) method() string { return cmp.Or(ev.RequestContext.HTTP.Method, ev.HTTPMethod) }

func (ev *event) isHead() bool { return ev.method() == http.MethodHead }

func (ev *event) path() string { return cmp.Or(ev.RawPath, ev.Path, "/") }

func (ev *event) fromFunctionURL() bool {
	return ev.v2() && strings.Contains(ev.RequestContext.DomainName, ".lambda-url.")
}

func (ev *event) fromHTTPAPI() bool { return ev.Version != "" && !ev.fromFunctionURL() }

// request returns the request as a TLS server would have read it, with the
// scheme in its URL besides.
func (ev *event) request(ctx context.Context) (*http.Request, error) {
	u, err := ev.url()
	if err != nil {
		return nil, err
	}
	body := []byte(ev.Body)
	if ev.IsBase64Encoded {
		if body, err = base64.StdEncoding.DecodeString(ev.Body); err != nil {
			return nil, fmt.Errorf("malformed body: %w", err)
		}
	}
	r, err := http.NewRequestWithContext(ctx, ev.method(), "/", bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	r.URL, r.RequestURI = u, u.RequestURI()
	r.URL.Scheme = "https"
	r.TLS = &tls.ConnectionState{HandshakeComplete: true}
	r.Header = ev.header()
	r.Host = cmp.Or(take(r, "Host"), ev.RequestContext.DomainName)
	r.RemoteAddr = net.JoinHostPort(cmp.Or(ev.RequestContext.HTTP.SourceIP, ev.RequestContext.Identity.SourceIP), "0")
	return r, nil
}

// url undoes what each front end does to the path and query, as far as the
// event allows: an HTTP API has decoded the path, so its "%2F" is lost.
func (ev *event) url() (*url.URL, error) {
	path := ev.path()
	if ev.fromHTTPAPI() {
		path = (&url.URL{Path: withoutStage(path, ev.RequestContext.Stage)}).EscapedPath()
	}
	target := path
	if query := ev.query(); query != "" {
		target += "?" + query
	}
	u, err := url.ParseRequestURI(strings.ReplaceAll(target, " ", "%20"))
	if err != nil || !strings.HasPrefix(path, "/") {
		return nil, fmt.Errorf("malformed URL %q", target)
	}
	return u, nil
}

// withoutStage removes the segment that an HTTP API's named stage puts in front.
func withoutStage(path, stage string) string {
	rest, ok := strings.CutPrefix(path, "/"+stage)
	if !ok || stage == "" || stage == "$default" || rest != "" && rest[0] != '/' {
		return path
	}
	return cmp.Or(rest, "/")
}

// query returns the raw query. Version 1.0 has only decoded values, in no
// order. An empty one is written without "=": Next.js redirects "?_rsc=" to
// "?_rsc", which would otherwise loop.
func (ev *event) query() string {
	if ev.v2() {
		return ev.RawQueryString
	}
	var pairs []string
	for _, name := range slices.Sorted(maps.Keys(ev.MultiValueQuery)) {
		for _, value := range ev.MultiValueQuery[name] {
			pair := url.QueryEscape(name)
			if value != "" {
				pair += "=" + url.QueryEscape(value)
			}
			pairs = append(pairs, pair)
		}
	}
	return strings.Join(pairs, "&")
}

func (ev *event) header() http.Header {
	h := http.Header{}
	for name, values := range ev.MultiValueHeaders {
		for _, value := range values {
			h.Add(name, value)
		}
	}
	for name, value := range ev.Headers {
		if h.Values(name) == nil {
			h.Set(name, value)
		}
	}
	cookies := ev.Cookies
	if len(cookies) == 0 {
		cookies = h.Values("Cookie")
	}
	if len(cookies) > 0 {
		h.Set("Cookie", strings.Join(cookies, "; "))
	}
	// The front end has already read the whole body.
	h.Del("Transfer-Encoding")
	h.Del("Expect")
	return h
}
