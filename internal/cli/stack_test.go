package cli

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"testing"
)

func TestAnEmulatedStackIsReachedAtItsEndpoint(t *testing.T) {
	emulator := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprint(w, r.Header.Get("X-Forwarded-Proto"), "://", r.Host, r.URL)
	}))
	defer emulator.Close()
	client := http.Client{Transport: viaEmulator{endpoint: emulator.URL, Transport: &http.Transport{
		DialContext: func(_ context.Context, network, address string) (net.Conn, error) {
			if address != emulator.Listener.Addr().String() {
				return nil, fmt.Errorf("dialled %s", address)
			}
			return net.Dial(network, address)
		},
	}}}
	defer client.CloseIdleConnections()

	for target, emulated := range map[string]bool{
		"https://id.lambda-url.us-east-1.on.aws/v1/pages?path=/a": true,
		"https://id.cloudfront.net/":                              true,
		"https://www.example.com/":                                false,
	} {
		var got []byte
		res, err := client.Get(target)
		if err == nil {
			got, err = io.ReadAll(res.Body)
			res.Body.Close()
		}
		if (string(got) == target) != emulated || (err == nil) != emulated {
			t.Errorf("%s: the emulator saw %q, error %v", target, got, err)
		}
	}
}
