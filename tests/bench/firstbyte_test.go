//go:build bench

package bench

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/regen/regen/ddbmodel"
	"github.com/regen/regen/internal/awstest"
)

// TestFirstByte times a miss to the first byte of its body, beside the origin alone.
func TestFirstByte(t *testing.T) {
	var s section
	s.table("page", "ms added", "ms for one AWS call", "round trips", "target")
	for _, size := range []int{smallPage, largePage} {
		site := httptest.NewServer(&origin{lifetime: time.Hour, delay: 20 * time.Millisecond, size: size})
		t.Cleanup(site.Close)
		aws := awstest.New(t)
		aws.Intercept(func(awstest.Call) awstest.Fault { return awstest.Delay(roundTrip) })
		regen := startRegen(t, aws, site.URL)

		var added, calls samples
		for n := range sized(52, 3) {
			alone, behind := firstByte(t, site.URL+pagePath(n), ""), firstByte(t, regen.url+pagePath(n), "MISS")
			began := time.Now()
			_, err := ddbmodel.New(aws.DynamoDB, aws.Table).Head(t.Context())
			if check(t, err); n > 0 { // the first opens connections
				added, calls = append(added, behind-alone), append(calls, milliseconds(time.Since(began)))
			}
		}
		trips := added.over(calls)
		s.row(fmt.Sprintf("%d KB", size>>10), added.String(), number(calls.median()), trips.String(), atMost(trips.median(), 3))
	}
	s.report(t)
}

// firstByte asks for a page as a browser does, and returns the milliseconds until its body began.
func firstByte(t *testing.T, url, cache string) float64 {
	request, err := http.NewRequest(http.MethodGet, url, nil)
	check(t, err)
	request.Header.Set("Accept-Encoding", "gzip, deflate, br, zstd")
	began := time.Now()
	reply, err := plainClient.Do(request)
	check(t, err)
	defer reply.Body.Close()
	_, err = io.CopyN(io.Discard, reply.Body, 1)
	took := time.Since(began)
	check(t, err)
	if _, err = io.Copy(io.Discard, reply.Body); err != nil || reply.Header.Get("X-Regen-Cache") != cache {
		t.Fatalf("%s: %v, with %v", url, err, reply.Header)
	}
	return milliseconds(took)
}
