package isr_test

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/regen/regen/isr"
	"github.com/regen/regen/tests/sim/fakeaws"
)

// A watcher is a visitor whose reply can be seen as it comes.
type watcher struct {
	*httptest.ResponseRecorder
	written, flushed atomic.Int64
	buffered         bool
}

func (w *watcher) Buffered() bool { return w.buffered }
func (w *watcher) Flush()         { w.flushed.Store(w.written.Load()) }

func (w *watcher) Write(p []byte) (int, error) {
	w.written.Add(int64(len(p)))
	return w.ResponseRecorder.Write(p)
}

func TestOnlyTheLastByteWaitsForThePublish(t *testing.T) {
	const small, large = 6 << 10, 100 << 10
	tests := map[string]struct {
		size, early      int64
		header, release  string
		buffered, purged bool
		status           int
	}{
		"a small page":                {size: small, early: small - 1},
		"a large page":                {size: large, early: large - 1},
		"the current release":         {size: small, release: "1", early: small - 1},
		"a visitor with another copy": {size: large, header: "If-Modified-Since", early: large - 1},
		"a visitor with this one":     {size: large, header: "If-None-Match", status: http.StatusNotModified},
		"a past release":              {size: small, release: "0"},
		"a small page, purged since":  {size: small, purged: true},
		"a large page, purged since":  {size: large, purged: true},
		"a front end that waits":      {size: small, buffered: true},
		"no body":                     {},
	}
	for name, tt := range tests {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				bucket := &gatedBucket{open: make(chan struct{})}
				cfg := isr.Config{DynamoDB: &fakeaws.Table{}, S3: bucket, Bucket: "pages", StoreTimeout: time.Minute, Logger: slog.New(slog.DiscardHandler)}
				c, err := isr.New(cfg)
				equal(t, "New's error", err, nil)
				operator, _ := isr.New(cfg)
				for _, id := range []string{"0", "1"} {
					_, err := operator.Announce(t.Context(), isr.Release{ID: id}, nil)
					equal(t, "Announce's error", err, nil)
				}
				site := c.Middleware(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
					if tt.purged {
						_, err := operator.Purge(t.Context(), isr.Purge{All: true})
						equal(t, "Purge's error", err, nil)
					}
					time.Sleep(2 * time.Second)
					reply(w, http.StatusOK, strings.Repeat("x", int(tt.size)), "Cache-Control", "public, max-age=60", "Regen-Release", tt.release,
						"Content-Type", "text/plain", "Content-Length", fmt.Sprint(tt.size), "Etag", `"1"`)
				}))
				r, w := httptest.NewRequest(http.MethodGet, "/", nil), &watcher{ResponseRecorder: httptest.NewRecorder(), buffered: tt.buffered}
				if tt.header != "" {
					r.Header.Set(tt.header, `"1"`)
				}
				done := make(chan struct{}, 1)
				go func() { site.ServeHTTP(w, r); done <- struct{}{} }()
				time.Sleep(3 * time.Second)

				equal(t, "bytes written before the upload", w.written.Load(), tt.early)
				equal(t, "bytes flushed before the upload", w.flushed.Load(), tt.early)
				equal(t, "visits that have ended", len(done), 0)
				close(bucket.open)
				<-done
				equal(t, "status", w.Code, cmp.Or(tt.status, http.StatusOK))
				equal(t, "whole", w.written.Load() == tt.size, tt.status == 0)
				equal(t, "Cache-Status", w.Header().Get("Cache-Status"), "regen; fwd=uri-miss; stored")
				equal(t, "private", strings.Contains(w.Header().Get("Cache-Control"), "private"), tt.purged || tt.release == "0")
			})
		})
	}
}

// A gatedBucket takes no object until it is open.
type gatedBucket struct {
	fakeaws.Bucket
	open chan struct{}
}

func (b *gatedBucket) PutObject(ctx context.Context, in *s3.PutObjectInput, opts ...func(*s3.Options)) (*s3.PutObjectOutput, error) {
	<-b.open
	return b.Bucket.PutObject(ctx, in, opts...)
}
