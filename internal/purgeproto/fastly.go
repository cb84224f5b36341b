package purgeproto

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
)

// FastlyKeys reads POST /service/{id}/purge, which lists its tags in a header or in its body.
func FastlyKeys(r *http.Request, body []byte) (Request, error) {
	req := newRequest(r)
	if lines := r.Header["Surrogate-Key"]; lines != nil {
		p, err := keys(strings.Join(lines, " "))
		if req.purge.Tags = p.Tags; err != nil {
			return Request{}, fmt.Errorf("Surrogate-Key: %w", err)
		}
		return req, nil
	}
	var in struct {
		Keys []string `json:"surrogate_keys"`
	}
	if json.Unmarshal(body, &in) != nil || len(in.Keys) == 0 {
		return Request{}, errors.New(`no tags: list them in the Surrogate-Key header, or send {"surrogate_keys": ["a", "b"]}`)
	}
	req.purge.Tags = in.Keys
	return req, nil
}

// FastlyKey reads POST /service/{id}/purge/{key}.
func FastlyKey(r *http.Request, key string) Request {
	req := newRequest(r)
	req.purge.Tags = []string{key}
	return req
}

// FastlyAll reads POST /service/{id}/purge_all.
func FastlyAll(r *http.Request) (Request, error) {
	req := newRequest(r)
	req.purge.All = true
	return req, nil
}

// FastlyURL reads POST /purge/{url}. Clients send the URL with or without its scheme, and some escape it whole.
func FastlyURL(r *http.Request) (Request, error) {
	page := strings.TrimPrefix(sentPath(r), "/purge/")
	if whole, err := url.PathUnescape(page); err == nil && !strings.Contains(page, "/") {
		page = whole
	}
	req := newRequest(r)
	host, path, _ := strings.Cut(strings.TrimPrefix(strings.TrimPrefix(page, "https://"), "http://"), "/")
	if host == "" {
		return Request{}, errors.New("the URL has no host: send POST /purge/www.example.com/a")
	}
	req.hosts, req.purge.Paths = []string{host}, []string{"/" + path}
	return req, nil
}
