// Package dashboard is the page through which people use the control API.
//
// The files under web are joined into one document that loads nothing else and
// calls the API by relative URLs, so it works under any path prefix, with or
// without a trailing slash. It holds no data: that comes from the API, for the
// token that the user types or that a link carries as "#token=...".
package dashboard

import (
	"crypto/sha256"
	"embed"
	"encoding/base64"
	"net/http"
	"strconv"
	"strings"
	"sync"
)

//go:embed web/*.html web/*.css web/*.js
var web embed.FS

// scripts share one scope, and run in this order.
var scripts = []string{"dom.js", "api.js", "chart.js", "overview.js", "actions.js", "pages.js", "main.js"}

// Handler serves the dashboard, whatever the request's path.
func Handler() http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		document, policy := assemble()
		h := w.Header()
		h.Set("Content-Type", "text/html; charset=utf-8")
		h.Set("Content-Length", strconv.Itoa(len(document)))
		h.Set("Content-Security-Policy", policy)
		h.Set("Cross-Origin-Opener-Policy", "same-origin")
		h.Set("Referrer-Policy", "no-referrer")
		w.Write(document)
	})
}

// assemble returns the document, and a policy under which only its own script
// and style apply and no string can become markup.
var assemble = sync.OnceValues(func() (document []byte, policy string) {
	style, script := read("style.css"), `"use strict";`+"\n"+read(scripts...)
	html := strings.NewReplacer(
		"<style></style>", "<style>"+style+"</style>",
		"<script></script>", "<script>"+script+"</script>",
	).Replace(read("index.html"))
	return []byte(html), strings.Join([]string{
		"default-src 'none'",
		"script-src " + hash(script),
		"style-src " + hash(style),
		"connect-src 'self'",
		"img-src data:",
		"base-uri 'none'",
		"form-action 'none'",
		"frame-ancestors 'none'",
		"require-trusted-types-for 'script'",
		"trusted-types 'none'",
	}, "; ")
})

// read joins embedded files, with their lines ended as a browser ends them
// before it hashes them.
func read(names ...string) string {
	var text []byte
	for _, name := range names {
		data, err := web.ReadFile("web/" + name)
		if err != nil {
			panic(err) // the names are constants
		}
		text = append(text, data...)
	}
	return strings.ReplaceAll(string(text), "\r\n", "\n")
}

func hash(source string) string {
	sum := sha256.Sum256([]byte(source))
	return "'sha256-" + base64.StdEncoding.EncodeToString(sum[:]) + "'"
}
