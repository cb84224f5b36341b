package idemhttp_test

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/regen/regen/idempotency"
	"github.com/regen/regen/idempotency/idemhttp"
)

const (
	formType  = "Content-Type: application/x-www-form-urlencoded"
	multiType = "Content-Type: multipart/form-data; boundary=b"
)

// multi returns a multipart body with fields written as "name=value".
func multi(fields ...string) (body string) {
	for _, field := range fields {
		name, value, _ := strings.Cut(field, "=")
		body += fmt.Sprintf("--b\r\nContent-Disposition: form-data; name=%q\r\n\r\n%s\r\n", name, value)
	}
	return body + "--b--\r\n"
}

// signed returns the headers of one attempt at a request with AWS's signature.
func signed(accessKey, attempt string) []string {
	return []string{
		fmt.Sprintf("Authorization: AWS4-HMAC-SHA256 Credential=%s/2026010%s/us-east-1/bedrock/aws4_request, SignedHeaders=host;x-amz-date, Signature=%[2]s", accessKey, attempt),
		"X-Amz-Date: 2026010" + attempt + "T000000Z",
	}
}

// A client sends its body through a Transport to a service that numbers its runs.
type client struct {
	*testing.T
	idemhttp.Transport
	body string
	runs int
}

func newClient(t *testing.T, g *idempotency.Guard) *client {
	c := &client{T: t, body: `{"cents":500}`}
	c.Transport = idemhttp.Transport{Guard: g, Base: roundTripper(func(r *http.Request) (*http.Response, error) {
		c.runs++
		header := http.Header{"Run": {fmt.Sprint(c.runs)}}
		if r.URL.Path == "/echoed" {
			header.Set("Idempotency-Key", r.Header.Get("Idempotency-Key"))
		}
		return &http.Response{StatusCode: http.StatusOK, Header: header, Body: http.NoBody}, nil
	})}
	return c
}

// want checks an answer, written as "200 run 1" or "200 replay 1", or part of an error.
func (c *client) want(want, path string, headers ...string) {
	c.Helper()
	r, err := http.NewRequestWithContext(c.Context(), http.MethodPost, "https://api.test"+path, strings.NewReader(c.body))
	must(c.T, err)
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		r.Header[name] = append(r.Header[name], value)
	}
	resp, err := c.RoundTrip(r)
	got := fmt.Sprint(err)
	if err == nil {
		_, _ = io.Copy(io.Discard, resp.Body)
		must(c.T, resp.Body.Close())
		if got = fmt.Sprint(resp.StatusCode, " run ", resp.Header.Get("Run")); resp.Header.Get("Idempotent-Replayed") == "true" {
			got = strings.Replace(got, "run", "replay", 1)
		}
	}
	if !strings.Contains(got, want) {
		c.Errorf("%s %q: got %s, want %s", path, headers, got, want)
	}
}
