package idemhttp

import (
	"net/http"
	"slices"
	"strings"
)

// A signature is what AWS Signature Version 4 says of a request and of its retry
// alike. The zero signature is that of a request that has none.
type signature struct {
	accessKey string
	token     string   // of temporary credentials
	headers   []string // that are signed, in lower case
}

func signatureOf(r *http.Request) (s signature) {
	scheme, rest, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if !strings.HasPrefix(scheme, "AWS4-") {
		return s
	}
	for field := range strings.SplitSeq(rest, ",") {
		switch name, value, _ := strings.Cut(strings.TrimSpace(field), "="); name {
		case "Credential":
			s.accessKey, _, _ = strings.Cut(value, "/")
		case "SignedHeaders":
			s.headers = strings.Split(strings.ToLower(value), ";")
		}
	}
	s.token = r.Header.Get("X-Amz-Security-Token")
	return s
}

func (s signature) covers(header string) bool { return slices.Contains(s.headers, header) }

// signer names the caller to a client, which made the signature itself.
// With a line feed, which no header can hold, it is nobody else's credential.
func (s signature) signer() string { return "AWS4\n" + s.accessKey }

// session names the caller to a server, which needs something that is secret.
func (s signature) session() string {
	if s.accessKey == "" {
		return ""
	}
	return s.signer() + "\n" + s.token
}

// incidental are the signed headers that differ between attempts, or that say
// again what the URL and the body do.
var incidental = []string{
	"amz-sdk-invocation-id", "amz-sdk-request", "date", "x-amz-date", "x-amz-security-token", "x-amzn-trace-id",
	"traceparent", "tracestate", "baggage", "user-agent", "x-amz-user-agent",
	"host", "content-length", "content-type", "x-amz-content-sha256",
}

// asks returns the signed headers that are part of what r asks for. AWS names an
// operation in X-Amz-Target, and Bedrock a guardrail in a header of its own.
func (s signature) asks(r *http.Request) []string {
	return fields(r.Header, slices.DeleteFunc(slices.Clone(s.headers), func(name string) bool { return slices.Contains(incidental, name) }))
}
