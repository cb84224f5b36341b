//go:build bench

// Bare is the ceiling for a server on net/http. It fetches the URL that it is
// given, once, and answers every request with that reply's header and body.
//
//	bare LISTEN URL
package main

import (
	"io"
	"log"
	"maps"
	"net/http"
	"os"
)

func main() {
	if len(os.Args) != 3 {
		log.Fatal("usage: bare LISTEN URL")
	}
	client := http.Client{Transport: &http.Transport{DisableCompression: true}}
	reply, err := client.Get(os.Args[2])
	if err != nil {
		log.Fatal(err)
	}
	body, err := io.ReadAll(reply.Body)
	if err != nil {
		log.Fatal(err)
	}
	log.Fatal(http.ListenAndServe(os.Args[1], http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		maps.Copy(w.Header(), reply.Header)
		w.Write(body)
	})))
}
