//go:build chaos && unix

package chaos

import (
	"bytes"
	"context"
	"encoding/json"
	"io"
	"maps"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/regen/regen/internal/awstest"
	"github.com/regen/regen/internal/emulator"
)

const theOrigin = "origin"

var services = []string{"dynamodb", "s3", "sqs", theOrigin}

// manner is how a service answers.
type manner string

const (
	up       manner = ""
	dropping manner = "drops connections"
	hanging  manner = "hangs"
	erring   manner = "answers 503"
	cutting  manner = "cuts replies" // after it has done the work
)

var manners = []manner{dropping, cutting, hanging, erring}

type outage struct {
	service string
	manner  manner
	over    chan struct{}
}

// outages says what is down, and remembers when the origin was.
type outages struct {
	tally   *tally
	current atomic.Pointer[outage]
	origin  downtime
}

// meet returns what a call to a service meets now.
func (o *outages) meet(service string) outage {
	out := o.current.Load()
	if out == nil || out.service != service {
		return outage{}
	}
	o.tally.add("calls that met an outage of " + service)
	return *out
}

// run takes each service down in turn, in each manner in turn, until ctx ends.
func (o *outages) run(ctx context.Context, t *testing.T, random *rand.Rand) {
	for round := random.IntN(len(manners)); ; round++ {
		for _, i := range random.Perm(len(services)) {
			if !pause(ctx, between(random, time.Second, 3*time.Second)) {
				return
			}
			out := &outage{services[i], manners[(round+i)%len(manners)], make(chan struct{})}
			t.Logf("%s %s %s", clock(time.Now()), out.service, out.manner)
			o.tally.add("outages of " + out.service)
			recovered := func() {}
			if out.service == theOrigin {
				recovered = o.origin.begin()
			}
			o.current.Store(out)
			pause(ctx, between(random, lease, 2*lease))
			o.current.Store(nil)
			close(out.over)
			recovered()
		}
	}
}

// downtime remembers when something was last down.
type downtime struct {
	mu   sync.Mutex
	down bool
	last time.Time // when it last came back
}

func (d *downtime) begin() (end func()) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.down = true
	return func() {
		d.mu.Lock()
		defer d.mu.Unlock()
		d.down, d.last = false, time.Now()
	}
}

// since reports whether it has been down at any time from start until now.
func (d *downtime) since(start time.Time) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.down || !d.last.Before(start)
}

// cloud is the AWS that the fleet sees.
type cloud struct {
	*awstest.AWS
	front *httptest.Server
	flaky atomic.Bool // single calls fail, even between outages
}

// newCloud runs on kumo alone, as minidyn slows with the size of its table.
func newCloud(t *testing.T, o *outages) *cloud {
	local, err := emulator.Start("")
	check(t, err)
	t.Cleanup(local.Close)
	t.Setenv("REGEN_TEST_ENDPOINT", local.Endpoint)
	c := &cloud{AWS: awstest.New(t)}
	c.Intercept(func(call awstest.Call) awstest.Fault {
		c.Reset() // nothing reads the record of calls
		switch o.meet(call.Service).manner {
		case dropping:
			return awstest.Refuse
		case hanging:
			return awstest.Hang
		case erring:
			return awstest.Fail(http.StatusServiceUnavailable, "ServiceUnavailable")
		case up, cutting:
		}
		if !c.flaky.Load() || rand.IntN(50) > 0 {
			return awstest.Pass
		}
		o.tally.add("single calls lost, delayed or in conflict")
		faults := []awstest.Fault{awstest.LoseReply, awstest.Delay(rand.N(2 * lease))}
		if slices.Contains([]string{"PutItem", "UpdateItem", "DeleteItem", "TransactWriteItems"}, call.Op) {
			faults = append(faults, awstest.Conflict)
		}
		return faults[rand.IntN(len(faults))]
	})

	proxy, err := emulator.Proxy(c.Endpoint)
	check(t, err)
	proxy.ErrorHandler = func(http.ResponseWriter, *http.Request, error) { panic(http.ErrAbortHandler) }
	c.front = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		service := serviceOf(r)
		if service == "sqs" {
			hasten(r)
		}
		if out := o.current.Load(); out == nil || out.service != service || out.manner != cutting {
			proxy.ServeHTTP(w, r)
			return
		}
		reply := httptest.NewRecorder()
		proxy.ServeHTTP(reply, r)
		maps.Copy(w.Header(), reply.Header())
		if reply.Body.Len() == 0 {
			panic(http.ErrAbortHandler)
		}
		w.WriteHeader(reply.Code)
		cut(w, reply.Body.Bytes())
	}))
	t.Cleanup(c.front.Close)
	return c
}

func (c *cloud) env() []string { return append(c.Env(), "AWS_ENDPOINT_URL="+c.front.URL) }

func serviceOf(r *http.Request) string {
	switch target := r.Header.Get("X-Amz-Target"); {
	case target == "":
		return "s3"
	case strings.HasPrefix(target, "DynamoDB"):
		return "dynamodb"
	default:
		return "sqs"
	}
}

// hasten shortens SQS's waits, so that the queue empties soon after the last
// fault. Real SQS may deliver a message early too.
func hasten(r *http.Request) {
	var call map[string]any
	if json.NewDecoder(r.Body).Decode(&call) != nil {
		panic(http.ErrAbortHandler) // its sender was killed
	}
	for field, most := range map[string]float64{"VisibilityTimeout": 8, "WaitTimeSeconds": 1} {
		if seconds, ok := call[field].(float64); ok {
			call[field] = min(seconds, most)
		}
	}
	body, _ := json.Marshal(call) // it was JSON
	r.Body, r.ContentLength = io.NopCloser(bytes.NewReader(body)), int64(len(body))
}

// pause reports whether ctx outlasted d.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}

func between(random *rand.Rand, least, most time.Duration) time.Duration {
	return least + time.Duration(random.Int64N(int64(most-least)))
}

func clock(t time.Time) string { return t.Format("15:04:05.000") }
