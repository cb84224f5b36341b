package awstest

import (
	"bytes"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync"
)

const (
	serviceDynamoDB = "dynamodb"
	serviceS3       = "s3"
	serviceSQS      = "sqs"
)

// A Call is one request as it arrived. Each of the SDK's attempts is a Call.
type Call struct {
	Service string // "dynamodb", "s3" or "sqs"
	Op      string // "PutItem", "GetObject", ...
	Path    string // for S3, "/bucket/key"
	Body    []byte
}

// Calls returns the calls since New or Reset, in order of arrival, including
// those that met a fault.
func (a *AWS) Calls() []Call {
	a.front.mu.Lock()
	defer a.front.mu.Unlock()
	return slices.Clone(a.front.calls)
}

// Reset forgets the recorded calls.
func (a *AWS) Reset() {
	a.front.mu.Lock()
	defer a.front.mu.Unlock()
	a.front.calls = nil
}

// Intercept has decide choose the fate of every later call; nil lets all pass.
// It runs concurrently, once for each call, and may block to pause that call.
// A paused call that passes is applied even if its client has given up, as a
// request delayed in the network would be. The test must unblock decide before
// it ends.
func (a *AWS) Intercept(decide func(Call) Fault) {
	a.front.mu.Lock()
	defer a.front.mu.Unlock()
	a.front.decide = decide
}

// front is the endpoint that a test's clients talk to.
type front struct {
	backend http.Handler

	mu     sync.Mutex
	calls  []Call
	decide func(Call) Fault
}

func (f *front) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, err := io.ReadAll(r.Body)
	if err != nil {
		return // the client left before it had sent the call
	}
	r.Body = io.NopCloser(bytes.NewReader(body))
	call := Call{Path: r.URL.Path, Body: body}
	call.Service, call.Op = operation(r)

	f.mu.Lock()
	f.calls = append(f.calls, call)
	decide := f.decide
	f.mu.Unlock()

	fault := Pass
	if decide != nil {
		fault = decide(call)
	}
	fault.serve(w, r, call, f.backend)
}

// operation names the service and operation of a request. An S3 call on a
// bucket that is not listed here is named by its method, as "PutBucket".
func operation(r *http.Request) (service, op string) {
	if prefix, op, ok := strings.Cut(r.Header.Get("X-Amz-Target"), "."); ok {
		if strings.HasPrefix(prefix, "DynamoDB") {
			return serviceDynamoDB, op
		}
		return strings.ToLower(strings.TrimPrefix(prefix, "Amazon")), op
	}
	verb := r.Method[:1] + strings.ToLower(r.Method[1:])
	_, key, _ := strings.Cut(strings.TrimPrefix(r.URL.Path, "/"), "/")
	switch query := r.URL.Query(); {
	case query.Has("x-id"):
		return serviceS3, query.Get("x-id")
	case query.Has("list-type"):
		return serviceS3, "ListObjectsV2"
	case key != "":
		return serviceS3, verb + "Object"
	default:
		return serviceS3, verb + "Bucket"
	}
}
