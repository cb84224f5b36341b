package lambdahttp

import (
	"bytes"
	"compress/gzip"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/regen/regen/internal/entity"
)

const (
	// maxPayload is Lambda's limit on a buffered response, as JSON.
	maxPayload = 6 << 20
	// maxBody bounds what is read in the hope that it compresses to that.
	maxBody = 32 << 20
)

// buffered returns the response as the JSON that the event's front end expects.
func (x *exchange) buffered() result {
	payload, err := x.collect()
	if err != nil {
		x.log.ErrorContext(x.ctx, "response not delivered", "page", x.ev.path(), "error", err)
		payload = refusal(http.StatusBadGateway, err.Error()).encode(x.ev)
	}
	return result{bytes.NewReader(payload), "application/json", x}
}

// collect reads the whole response, and compresses it if only that makes it fit.
func (x *exchange) collect() (payload []byte, err error) {
	res := <-x.head
	if res.body, err = io.ReadAll(io.LimitReader(x.body, maxBody+1)); err != nil {
		return nil, err
	}
	if len(res.body) <= maxPayload {
		if payload = res.encode(x.ev); len(payload) <= maxPayload {
			return payload, nil
		}
	}
	if len(res.body) <= maxBody && res.compressible() && entity.AcceptsGzip(x.ev.header()) {
		if payload = res.gzipped().encode(x.ev); len(payload) <= maxPayload {
			return payload, nil
		}
	}
	return nil, fmt.Errorf("the response is over Lambda's limit of %d MB for a buffered response: serve it through a streaming function URL", maxPayload>>20)
}

func (res response) compressible() bool {
	return res.status != http.StatusPartialContent && res.header.Get("Content-Encoding") == "" &&
		!strings.Contains(strings.ToLower(strings.Join(res.header["Cache-Control"], ",")), "no-transform")
}

func (res response) gzipped() response {
	var buf bytes.Buffer
	zw := gzip.NewWriter(&buf)
	_, _ = zw.Write(res.body) // a bytes.Buffer takes everything
	zw.Close()

	h := res.header.Clone()
	entity.DescribeGzip(h)
	h.Set("Content-Length", strconv.Itoa(buf.Len()))
	h.Add("Vary", "Accept-Encoding")
	return response{res.status, h, buf.Bytes()}
}

func (res response) encode(ev *event) []byte {
	out := struct {
		StatusCode        int               `json:"statusCode"`
		Headers           map[string]string `json:"headers,omitempty"`
		Cookies           []string          `json:"cookies,omitempty"`
		MultiValueHeaders http.Header       `json:"multiValueHeaders,omitempty"`
		Body              string            `json:"body"`
		IsBase64Encoded   bool              `json:"isBase64Encoded"`
	}{StatusCode: res.status}
	if ev.v2() {
		out.Headers, out.Cookies = flatten(res.header)
	} else {
		out.MultiValueHeaders = res.header
	}
	// Text goes as text: it is smaller, and a REST API decodes base64 only
	// for the media types that it has been told are binary.
	if utf8.Valid(res.body) && bytes.IndexByte(res.body, 0) < 0 {
		out.Body = string(res.body)
	} else {
		out.Body, out.IsBase64Encoded = base64.StdEncoding.EncodeToString(res.body), true
	}
	var buf bytes.Buffer
	enc := json.NewEncoder(&buf)
	enc.SetEscapeHTML(false)
	_ = enc.Encode(out) // strings and numbers always encode
	return buf.Bytes()
}
