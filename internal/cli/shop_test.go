package cli_test

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"

	"github.com/rogpeppe/go-internal/testscript"
)

// shop starts an origin at $SHOP that numbers the POSTs that reach it, and tells
// their count at /runs. The header Fate makes one go wrong.
func shop(ts *testscript.TestScript, _ bool, _ []string) {
	var runs atomic.Int32
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method != http.MethodPost {
			w.Header().Set("Cache-Control", "no-store")
			fmt.Fprintln(w, "runs:", runs.Load())
			return
		}
		io.Copy(io.Discard, r.Body)
		run := runs.Add(1)
		switch r.Header.Get("Fate") {
		case "drop":
			panic(http.ErrAbortHandler)
		case "cut":
			io.WriteString(w, "half")
			http.NewResponseController(w).Flush()
			panic(http.ErrAbortHandler)
		case "500":
			w.WriteHeader(http.StatusInternalServerError)
		case "402":
			w.WriteHeader(http.StatusPaymentRequired)
		}
		if r.URL.Path == "/chat" {
			w.Header().Set("Content-Type", "application/json")
			io.WriteString(w, `{"object": "chat.completion", "model": "small\u001b[2J\u009b", "choices": [{"finish_reason": "stop"}], "usage": {"prompt_tokens": 1}}`)
			return
		}
		fmt.Fprintln(w, "run", run)
	}))
	ts.Defer(server.Close)
	ts.Setenv("SHOP", server.URL)
	ts.Setenv("SHOP_ADDRESS", server.Listener.Addr().String())
}

// post PATH BODY [HEADER...] sends JSON to $SITE. It prints the status, "replayed"
// if it was, and the body on one line; and then the header.
func post(ts *testscript.TestScript, _ bool, args []string) {
	req, err := http.NewRequest(http.MethodPost, ts.Getenv("SITE")+args[0], strings.NewReader(args[1]))
	ts.Check(err)
	req.Close = true
	req.Header.Set("Content-Type", "application/json")
	for _, header := range args[2:] {
		name, value, _ := strings.Cut(header, ":")
		req.Header.Set(name, value)
	}
	resp, err := (&http.Client{Transport: &http.Transport{}}).Do(req)
	if err != nil {
		fmt.Fprintln(ts.Stdout(), "broken off")
		return
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	if err != nil {
		fmt.Fprintln(ts.Stdout(), "broken off")
		return
	}
	if resp.Header.Get("Idempotent-Replayed") == "true" {
		body = append([]byte("replayed "), body...)
	}
	fmt.Fprintln(ts.Stdout(), resp.StatusCode, strings.TrimSpace(string(body)))
	ts.Check(resp.Header.Write(ts.Stdout()))
}
