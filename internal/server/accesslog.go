package server

import (
	"bufio"
	"cmp"
	"log/slog"
	"net"
	"net/http"
	"time"

	"github.com/regen/regen/internal/peek"
)

// logRequests logs a line as each request ends, even if its reply is cut.
func logRequests(log *slog.Logger, next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		began, reply := time.Now(), &loggedReply{ResponseWriter: w}
		defer func() {
			if reply.status == 0 && peek.Picky(w) {
				return // the request will come again, by the long path
			}
			log.LogAttrs(r.Context(), slog.LevelInfo, "request",
				slog.String("cache", w.Header().Get("X-Regen-Cache")),
				slog.Int("status", cmp.Or(reply.status, http.StatusOK)),
				slog.String("method", r.Method),
				slog.String("url", r.URL.RequestURI()),
				slog.Int64("bytes", reply.bytes),
				slog.Float64("ms", float64(time.Since(began).Microseconds())/1000),
			)
		}()
		next.ServeHTTP(reply, r)
	})
}

type loggedReply struct {
	http.ResponseWriter
	status int
	bytes  int64
}

func (r *loggedReply) WriteHeader(status int) {
	if r.status < http.StatusOK { // early hints may come first
		r.status = status
	}
	r.ResponseWriter.WriteHeader(status)
}

func (r *loggedReply) Write(p []byte) (int, error) {
	n, err := r.ResponseWriter.Write(p)
	r.bytes += int64(n)
	return n, err
}

// Hijack notes an upgrade, whose status is written to the bare connection.
func (r *loggedReply) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	r.status = http.StatusSwitchingProtocols
	return http.NewResponseController(r.ResponseWriter).Hijack()
}

// Unwrap lets an [http.ResponseController] flush.
func (r *loggedReply) Unwrap() http.ResponseWriter { return r.ResponseWriter }
