package cases

import (
	"bufio"
	"compress/gzip"
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptrace"
	"net/textproto"
	"strconv"
	"strings"
	"time"

	"github.com/andybalholm/brotli"
)

// patience is how long a visitor waits, so that a hang is a failure with a line number.
const patience = 10 * time.Minute

var replySubjects = []string{"status", "label", "body", "size", "first-byte", "last-byte", "interim", "end"}

// send makes the ith request of a visit, counting from 0, and returns what came back.
func (v *visit) send(r *run, i int, joined <-chan struct{}) facts {
	reply := facts{named: map[string]string{"i": strconv.Itoa(i + 1)}}
	ctx, cancel := context.WithTimeout(r.ctx, patience)
	defer cancel()
	ctx = httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{Got1xxResponse: func(status int, h textproto.MIMEHeader) error {
		reply.named["interim"] = strings.TrimSpace(fmt.Sprintln(reply.named["interim"], status, h.Get("Link")))
		return nil
	}})
	req, err := v.request(ctx, reply)
	if err != nil {
		r.fail(v.errorf("%w", err))
		return reply
	}

	instance, start := v.on+i%v.across, time.Now()
	r.notef("%s %s on %d %v", req.Method, req.URL.RequestURI(), instance, req.Header)
	resp, err := r.fleet.instance(instance).browser(v.from).RoundTrip(req)
	if err == nil {
		defer resp.Body.Close()
		if v.stalled {
			<-joined
		}
		err = reply.read(resp, start)
	}
	reply.named["last-byte"] = time.Since(start).String()
	reply.named["end"] = "whole"
	if err != nil {
		r.notef("  %s %s breaks: %v", req.Method, req.URL.RequestURI(), err)
		reply.named["end"] = "cut"
	}
	r.notef("  %s %s gets %s %.60q %v", req.Method, req.URL.RequestURI(), reply.named["status"], reply.named["body"], reply.header)
	return reply
}

func (v *visit) request(ctx context.Context, f facts) (*http.Request, error) {
	url := f.expand(v.url)
	if strings.HasPrefix(url, "/") {
		url = "http://site.test" + url
	}
	req, err := http.NewRequestWithContext(ctx, v.method, url, strings.NewReader(f.expand(v.body)))
	if err != nil {
		return nil, err
	}
	for name, values := range v.header {
		for _, value := range values {
			req.Header.Add(name, f.expand(value))
		}
	}
	return req, nil
}

// read notes a reply to a request that was sent at start.
func (f *facts) read(resp *http.Response, start time.Time) error {
	f.header = resp.Header
	f.named["status"], f.named["label"] = strconv.Itoa(resp.StatusCode), resp.Header.Get("X-Regen-Cache")
	decoded, err := decode(resp)
	if err != nil {
		return err
	}
	reader := bufio.NewReader(decoded)
	if _, err := reader.Peek(1); err == nil {
		f.named["first-byte"] = time.Since(start).String()
	}
	var body strings.Builder
	_, err = io.Copy(&body, reader)
	f.named["body"], f.named["size"] = body.String(), strconv.Itoa(body.Len())
	return err
}

func decode(resp *http.Response) (io.Reader, error) {
	switch coding := resp.Header.Get("Content-Encoding"); {
	case coding == "" || resp.Body == http.NoBody:
		return resp.Body, nil
	case coding == "gzip":
		return gzip.NewReader(resp.Body)
	case coding == "br":
		return brotli.NewReader(resp.Body), nil
	default:
		return nil, fmt.Errorf("the visitor cannot decode %q", coding)
	}
}
