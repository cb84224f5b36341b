//go:build chaos && unix

package chaos

import (
	"bytes"
	"fmt"
	"hash/crc32"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"time"
)

// The site has these kinds of page, at /KIND/N.
const (
	news     = "news"     // fresh for a second, and new at each render
	post     = "post"     // changes only when an editor says so
	greeting = "greeting" // names its reader, yet has s-maxage and no Vary
	members  = "members"  // the same, but sends strangers to sign in
	account  = "account"  // names its reader, and says private
)

const stranger = "stranger"

// page is what a body says of itself in its first line. The rest follows from that.
type page struct {
	path    string
	version int
	reader  string
}

func (p page) body() []byte {
	line := fmt.Appendf(nil, "%s %d %s\n", p.path, p.version, p.reader)
	size := 1<<10 + int(crc32.ChecksumIEEE(line))%(32<<10)
	if strings.HasSuffix(p.path, "/0") {
		size += 600 << 10 // enough to count against the budget of bodies in flight
	}
	return bytes.Repeat(line, size/len(line))
}

func parsePage(body []byte) (p page, whole bool) {
	_, err := fmt.Fscanf(bytes.NewReader(body), "%s %d %s\n", &p.path, &p.version, &p.reader)
	return p, err == nil && bytes.Equal(body, p.body())
}

func kindOf(path string) string { return strings.Split(path, "/")[1] }

type origin struct {
	outages *outages

	mu       sync.Mutex
	versions map[string]int
}

// edit makes a new version of a page, and returns its number.
func (o *origin) edit(path string) int {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.versions[path]++
	return o.versions[path]
}

func (o *origin) version(path string) int {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.versions[path]
}

func (o *origin) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	p := page{path: r.URL.Path, version: o.version(r.URL.Path), reader: stranger}
	reader := stranger
	if session, err := r.Cookie("session"); err == nil {
		reader = session.Value
	} else if token, ok := strings.CutPrefix(r.Header.Get("Authorization"), "Bearer "); ok {
		reader = token
	}

	control := "s-maxage=1, stale-while-revalidate=3600"
	switch kindOf(p.path) {
	case news:
		p.version = o.edit(p.path)
	case post:
		control = "s-maxage=3600, stale-while-revalidate=3600"
	case greeting:
		p.reader = reader
	case account:
		p.reader, control = reader, "private"
	case members:
		if p.reader = reader; reader == stranger {
			http.Redirect(w, r, "/sign-in", http.StatusFound)
			return
		}
	}
	body := p.body()
	time.Sleep(time.Duration(len(body)%100) * time.Millisecond) // so that faults and edits fall in mid-render

	w.Header().Set("Content-Type", "text/plain")
	w.Header().Set("Cache-Control", control)
	if p.version%2 == 0 {
		w.Header().Set("Content-Length", strconv.Itoa(len(body)))
	}
	switch out := o.outages.meet(theOrigin); out.manner {
	case up:
		w.Write(body)
	case erring:
		w.Header().Del("Cache-Control") // an error with a lifetime may rightly outlast the outage
		http.Error(w, "down", http.StatusServiceUnavailable)
	case cutting:
		cut(w, body)
	case hanging:
		<-out.over
		panic(http.ErrAbortHandler)
	case dropping:
		panic(http.ErrAbortHandler)
	}
}

// cut sends half of a body and drops the connection.
func cut(w http.ResponseWriter, body []byte) {
	w.Write(body[:len(body)/2])
	_ = http.NewResponseController(w).Flush()
	panic(http.ErrAbortHandler)
}
