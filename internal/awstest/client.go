package awstest

import (
	"io"
	"net/http"

	"github.com/aws/aws-sdk-go-v2/aws"
)

// A steadyClient makes no call that a test did not ask for.
//
// The SDK closes a request's body when the reply begins, and its WriteTo then
// fails. On loopback that can come before net/http has checked the body's end, so
// it drops the connection and the SDK calls again. Read has no such fault.
type steadyClient struct{ aws.HTTPClient }

func (c steadyClient) Do(r *http.Request) (*http.Response, error) {
	if r.Body != nil && r.Body != http.NoBody {
		r.Body = struct{ io.ReadCloser }{r.Body}
	}
	return c.HTTPClient.Do(r)
}
