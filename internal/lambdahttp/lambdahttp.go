// Package lambdahttp runs an [http.Handler] behind Lambda's HTTP front ends:
// function URLs (streamed or buffered), HTTP APIs, REST APIs and load balancers.
//
// A response is handed to Lambda as soon as it is whole, which may be before
// the handler returns. The invocation stays open until the handler has
// returned, so work behind a response is never frozen half done.
package lambdahttp

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"net/http"

	"golang.org/x/net/http/httpguts"
)

// An Adapter turns events into calls of an [http.Handler].
type Adapter struct {
	Handler http.Handler

	// Stream says that the function URL's invoke mode is RESPONSE_STREAM,
	// which its events don't tell. Other front ends' responses are always buffered.
	Stream bool

	// Logger is [slog.Default] by default.
	Logger *slog.Logger
	// LogRequests records each request, without its query, which may hold secrets.
	LogRequests bool
}

// Handle is a Lambda handler. It fails only with [ErrNotHTTP]. The caller must
// close the result, as aws-lambda-go does before it asks for the next event; Close
// waits for the handler to return.
func (a *Adapter) Handle(ctx context.Context, payload json.RawMessage) (io.ReadCloser, error) {
	ev, err := parseEvent(payload)
	if err != nil {
		return nil, err
	}
	log := cmp.Or(a.Logger, slog.Default())
	streams := a.Stream && ev.from == functionURL
	x := startExchange(ctx, log, a.LogRequests, ev, func(w *writer) {
		w.buffered = !streams
		a.serve(ctx, w, ev)
	})
	if streams {
		return x.streamed(), nil
	}
	return x.buffered(), nil
}

func (a *Adapter) serve(ctx context.Context, w http.ResponseWriter, ev *event) {
	r, err := ev.request(ctx)
	if err != nil {
		refuse(w, http.StatusBadRequest, err.Error())
		return
	}
	if !httpguts.ValidHostHeader(r.Host) {
		refuse(w, http.StatusBadRequest, fmt.Sprintf("malformed host %q", r.Host))
		return
	}
	a.Handler.ServeHTTP(w, enteredBy(r, ev.RequestContext.DomainName))
}

type entranceKey struct{}

// Entrance returns the host by which AWS says that a request came in: CloudFront's
// behind [ThroughCloudFront], and otherwise the front end's.
func Entrance(r *http.Request) string {
	host, _ := r.Context().Value(entranceKey{}).(string)
	return host
}

func enteredBy(r *http.Request, host string) *http.Request {
	return r.WithContext(context.WithValue(r.Context(), entranceKey{}, host))
}

// take removes a header from r and returns its value.
func take(r *http.Request, name string) string {
	defer r.Header.Del(name)
	return r.Header.Get(name)
}

func refuse(w http.ResponseWriter, status int, reason string) {
	res := refusal(status, reason)
	maps.Copy(w.Header(), res.header)
	w.WriteHeader(res.status)
	w.Write(res.body)
}

// A response is a status, headers and as much of the body as has been read.
type response struct {
	status int
	header http.Header
	body   []byte
}

// refusal is a response of the adapter's own.
func refusal(status int, reason string) response {
	return response{status, http.Header{
		"Cache-Control":          {"no-store"},
		"Content-Type":           {"text/plain; charset=utf-8"},
		"X-Content-Type-Options": {"nosniff"},
	}, []byte("regen: " + reason + "\n")}
}
