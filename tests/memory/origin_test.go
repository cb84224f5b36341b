//go:build memory && linux

package memory

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"strconv"
	"strings"
)

const (
	imageSize    = 400 << 10
	pageSize     = 15 << 20
	downloadSize = 1 << 30
)

// Large bodies are windows on these. Text is noise with a fifth blanked out:
// just enough for its compressed form to be kept, which is nearly as large again.
var noise, text = func() (noise, text []byte) {
	noise = make([]byte, pageSize+1<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise) // it never fails
	text = bytes.Clone(noise)
	for i := 0; i < len(text); i += 1024 {
		clear(text[i:][:205])
	}
	return noise, text
}()

// content returns the body at /small/N, /image/N, /large/N or /download/N.
func content(path string) (body io.Reader, size int, contentType string) {
	kind, n := split(path)
	switch {
	case kind == "small":
		page := fmt.Sprintf("<h1>%d</h1>%s", n, text[n%pageSize:][:200])
		return strings.NewReader(page), len(page), "text/html"
	case kind == "image":
		return bytes.NewReader(noise[n:][:imageSize]), imageSize, "image/png"
	case kind == "download":
		const piece = 8 << 20
		var pieces []io.Reader
		for i := range downloadSize / piece {
			pieces = append(pieces, bytes.NewReader(noise[n+i:][:piece]))
		}
		return io.MultiReader(pieces...), downloadSize, "application/octet-stream"
	case n%4 < 2:
		return bytes.NewReader(text[n:][:pageSize]), pageSize, "text/html"
	default:
		return bytes.NewReader(noise[n:][:pageSize]), pageSize, "image/png"
	}
}

func split(path string) (kind string, n int) {
	kind, number, _ := strings.Cut(path[1:], "/")
	n, _ = strconv.Atoi(number)
	return kind, n
}

// origin calls everything storable. It declares the length of every other body,
// and sends one large page in eight with gzip.
func origin(w http.ResponseWriter, r *http.Request) {
	body, size, contentType := content(r.URL.Path)
	w.Header().Set("Cache-Control", "s-maxage=3600, stale-while-revalidate=3600")
	w.Header().Set("Content-Type", contentType)
	switch kind, n := split(r.URL.Path); {
	case n%2 == 0:
		w.Header().Set("Content-Length", strconv.Itoa(size))
	case kind == "large" && n%8 == 1:
		w.Header().Set("Content-Encoding", "gzip")
		zipped, _ := gzip.NewWriterLevel(w, gzip.HuffmanOnly) // the level is valid
		defer zipped.Close()
		io.Copy(zipped, body)
		return
	}
	io.Copy(w, body)
}
