package cdn

import (
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"testing"
)

func TestEdge(t *testing.T) {
	const given, private = "public, max-age=5, s-maxage=60", "private, max-age=5"
	const kept = given + ", stale-if-error=0"
	tests := []struct {
		name, key string
		header    http.Header
		want      string
	}{
		{"anonymous", "deploy:v2", nil, kept},
		{"personal", "personal:abc", nil, private},
		{"the viewer function is ahead or behind", "deploy:v1", nil, private},
		{"no viewer function", "", nil, private},
		{"sets a cookie", "deploy:v2", http.Header{"Set-Cookie": {"a=1"}}, private},
		{"varies on the key", "deploy:v2", http.Header{"Vary": {"rsc, accept-encoding"}}, kept},
		{"varies on more", "deploy:v2", http.Header{"Vary": {"Rsc", "Accept-Language"}}, private},
		{"varies on cookies", "deploy:v2", http.Header{"Vary": {"Cookie"}}, private},
		{"varies on everything", "deploy:v2", http.Header{"Vary": {"*"}}, private},
		{"has no lifetime", "deploy:v2", http.Header{"Cache-Control": nil}, "private"},
		{"is forbidden in a field that CloudFront ignores", "deploy:v2", http.Header{"Cdn-Cache-Control": {"no-store"}}, private},
		{"is not new", "deploy:v2", http.Header{"Age": {"55"}}, "public, max-age=0, s-maxage=5, stale-if-error=0"},
		{"may outlast an error", "deploy:v2", http.Header{"Cache-Control": {"s-maxage=60, Stale-If-Error=9"}}, "s-maxage=60, Stale-If-Error=9"},
		{"has two fields", "deploy:v2", http.Header{"Cache-Control": {"public", "s-maxage=60"}}, "public, s-maxage=60, stale-if-error=0"},
	}
	endings := map[string]func(http.ResponseWriter){
		"WriteHeader": func(w http.ResponseWriter) { w.WriteHeader(http.StatusNotFound) },
		"Write":       func(w http.ResponseWriter) { io.WriteString(w, "page") },
		"Flush":       func(w http.ResponseWriter) { w.(http.Flusher).Flush() },
		"return":      func(http.ResponseWriter) {},
	}
	for _, tt := range tests {
		for ending, end := range endings {
			edge := Edge{DeployID: "v2", KeyHeaders: []string{"Rsc"}}
			r, w := httptest.NewRequest(http.MethodGet, "/", nil), httptest.NewRecorder()
			r.Header.Set(keyHeader, tt.key)
			edge.Wrap(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				if len(r.Header) > 0 {
					t.Errorf("the site saw %v", r.Header)
				}
				w.Header().Set("Cache-Control", given)
				maps.Copy(w.Header(), tt.header)
				end(w)
			})).ServeHTTP(w, r)
			if got := w.Result().Header.Get("Cache-Control"); got != tt.want {
				t.Errorf("%s, %s: got %q, want %q", tt.name, ending, got, tt.want)
			}
		}
	}
}
