// Package emulator runs DynamoDB, S3 and SQS inside the process, so that regen
// works on a laptop with nothing else installed.
//
// The emulator is kumo. Its state is global, so a process has one, which lasts
// until it exits: all who start it share their tables, buckets and queues.
// It writes no file unless KUMO_DATA_DIR is set when the process starts, and
// then it keeps its state in that directory.
package emulator

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httputil"
	"net/url"
	"sync"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	awshttp "github.com/aws/aws-sdk-go-v2/aws/transport/http"
	"github.com/aws/smithy-go/logging"
	"github.com/sivchari/kumo"
)

// The region and credentials of every local endpoint. Emulators check neither.
const (
	Region    = "us-east-1"
	AccessKey = "test"
	SecretKey = "test"
)

// An Emulator is a running local AWS.
type Emulator struct {
	// Config makes SDK clients that talk to the emulator.
	Config aws.Config
	// Endpoint is the URL for other programs: the address given to Start, or
	// else a random loopback port.
	Endpoint string

	public *http.Server // nil unless Start was given an address
}

// A second server would rewire the services that the first is using.
var shared = sync.OnceValue(kumo.NewServer)

// Start runs the emulator. If listen is not empty, it also answers at that
// address until Close, to anyone who can reach it.
func Start(listen string) (*Emulator, error) {
	server := shared()
	e := &Emulator{Config: Config(server.URL), Endpoint: server.URL}
	if listen == "" {
		return e, nil
	}

	proxy, err := Proxy(server.URL)
	if err != nil {
		return nil, err
	}
	listener, err := new(net.ListenConfig).Listen(context.Background(), "tcp", listen)
	if err != nil {
		return nil, fmt.Errorf("open the embedded AWS at %s: %w", listen, err)
	}
	e.Endpoint = "http://" + listener.Addr().String()
	e.public = &http.Server{Handler: proxy, ReadHeaderTimeout: 10 * time.Second}
	go e.public.Serve(listener) //nolint:errcheck // It returns when Close is called.
	return e, nil
}

// Close gives back the address that was given to Start.
func (e *Emulator) Close() {
	if e.public != nil {
		_ = e.public.Close()
	}
}

// Config returns an SDK configuration for a local endpoint. It reads neither
// the environment nor ~/.aws, so real credentials never reach an emulator.
func Config(endpoint string) aws.Config {
	return aws.Config{
		Region:       Region,
		BaseEndpoint: &endpoint,
		Credentials: aws.CredentialsProviderFunc(func(context.Context) (aws.Credentials, error) {
			return aws.Credentials{AccessKeyID: AccessKey, SecretAccessKey: SecretKey}, nil
		}),
		HTTPClient: awshttp.NewBuildableClient().WithTransportOptions(func(t *http.Transport) {
			t.Proxy = nil
			t.MaxIdleConnsPerHost = idleConns
		}),
		// The SDK warns of a missing checksum in most of an emulator's replies.
		Logger: logging.Nop{},
	}
}

const idleConns = 100

// Proxy returns a handler that forwards every call to a local endpoint.
func Proxy(endpoint string) (*httputil.ReverseProxy, error) {
	target, err := url.Parse(endpoint)
	if err != nil || target.Host == "" {
		return nil, fmt.Errorf("endpoint %q is not a URL such as http://127.0.0.1:4566", endpoint)
	}
	return &httputil.ReverseProxy{
		Rewrite: func(r *httputil.ProxyRequest) {
			r.SetURL(target)
			r.Out.Body = buffered(r.Out.Body)
		},
		Transport: &http.Transport{MaxIdleConnsPerHost: idleConns, IdleConnTimeout: time.Minute, DisableCompression: true},
		// A caller that abandons a long poll is no news.
		ErrorLog: slog.NewLogLogger(slog.DiscardHandler, slog.LevelError),
	}, nil
}

// buffered reads a request's body ahead. The server closes that body when the
// reply starts, and an emulator can reply before the transport's last read of
// it, which would then fail and cut the reply short.
func buffered(body io.ReadCloser) io.ReadCloser {
	if body == nil {
		return nil
	}
	data, err := io.ReadAll(body)
	if err != nil {
		return body // it fails again in the transport, which gives up the call
	}
	return io.NopCloser(bytes.NewReader(data))
}
