package isr_test

import (
	"context"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/regen/regen/isr"
	"github.com/regen/regen/tests/sim/fakeaws"
)

// A watcher is a visitor who notes how much had come when the publish was let through.
type watcher struct {
	*httptest.ResponseRecorder
	mu       sync.Mutex
	flushed  int
	buffered bool
}

func (w *watcher) Buffered() bool { return w.buffered }

func (w *watcher) Flush() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.ResponseRecorder.Flush()
	w.flushed = max(w.Body.Len(), 1)
}

func TestOnlyTheLastByteWaitsForThePublish(t *testing.T) {
	const small, large = 6 << 10, 100 << 10
	tests := map[string]struct {
		size             int
		header           string
		release          string
		buffered         bool
		early            bool
		status, received int
	}{
		"a small page":            {size: small, early: true, status: 200, received: small},
		"a large page":            {size: large, early: true, status: 200, received: large},
		"the current release":     {size: small, release: "1", early: true, status: 200, received: small},
		"a past release":          {size: small, release: "0", status: 200, received: small},
		"a front end that waits":  {size: small, buffered: true, status: 200, received: small},
		"no body":                 {status: 200},
		"a visitor who has it":    {size: large, header: "If-None-Match", status: 304},
		"a visitor who has other": {size: large, header: "If-Modified-Since", early: true, status: 200, received: large},
	}
	for name, tt := range tests {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				bucket := &gatedBucket{open: make(chan struct{})}
				c, err := isr.New(isr.Config{DynamoDB: &fakeaws.Table{}, S3: bucket, Bucket: "pages", StoreTimeout: time.Minute, Logger: slog.New(slog.DiscardHandler)})
				if err != nil {
					t.Fatal(err)
				}
				for _, id := range []string{"0", "1"} {
					if _, err := c.Announce(t.Context(), isr.Release{ID: id}, nil); err != nil {
						t.Fatal(err)
					}
				}
				site := c.Middleware(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
					if tt.release != "" {
						w.Header().Set("Regen-Release", tt.release)
					}
					reply(w, http.StatusOK, strings.Repeat("x", tt.size), "Cache-Control", isrPage, "Content-Type", "text/plain", "Etag", `"1"`)
				}))
				r, w := httptest.NewRequest(http.MethodGet, "/", nil), &watcher{ResponseRecorder: httptest.NewRecorder(), buffered: tt.buffered}
				if tt.header != "" {
					r.Header.Set(tt.header, `"1"`)
				}
				done := make(chan struct{})
				go func() { site.ServeHTTP(w, r); close(done) }()
				synctest.Wait()

				w.mu.Lock()
				equal(t, "bytes before the upload", w.flushed >= tt.size-1 && w.flushed > 0, tt.early)
				if whole := w.Header().Get("Content-Length") != "" && w.flushed == tt.size; whole && tt.size > 0 {
					t.Error("the reply was whole before the publish")
				}
				w.mu.Unlock()
				select {
				case <-done:
					t.Error("the visit ended before the publish")
				default:
				}
				close(bucket.open)
				<-done
				equal(t, "status", w.Code, tt.status)
				equal(t, "bytes", w.Body.Len(), tt.received)
				equal(t, "Cache-Status", w.Header().Get("Cache-Status"), "regen; fwd=uri-miss; stored")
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
