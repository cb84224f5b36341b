package server

import (
	"cmp"
	"context"
	"log/slog"
	"net/http"
)

type requestIDKey struct{}

// noteRequestIDs puts the id that a proxy gave a request into its context.
func noteRequestIDs(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if id := cmp.Or(r.Header.Get("X-Request-Id"), r.Header.Get("X-Amzn-Trace-Id")); id != "" {
			r = r.WithContext(context.WithValue(r.Context(), requestIDKey{}, id))
		}
		next.ServeHTTP(w, r)
	})
}

// requestIDLog adds that id to each line that is logged for the request.
type requestIDLog struct{ slog.Handler }

func (h requestIDLog) Handle(ctx context.Context, line slog.Record) error {
	if id, ok := ctx.Value(requestIDKey{}).(string); ok {
		line.AddAttrs(slog.String("request_id", id))
	}
	return h.Handler.Handle(ctx, line)
}

func (h requestIDLog) WithAttrs(attrs []slog.Attr) slog.Handler {
	return requestIDLog{h.Handler.WithAttrs(attrs)}
}

func (h requestIDLog) WithGroup(name string) slog.Handler {
	return requestIDLog{h.Handler.WithGroup(name)}
}
