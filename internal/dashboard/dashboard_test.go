package dashboard

import (
	"io/fs"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"testing"
)

func get() *httptest.ResponseRecorder {
	w := httptest.NewRecorder()
	Handler().ServeHTTP(w, httptest.NewRequest(http.MethodGet, "/", nil))
	return w
}

func TestPolicyAllowsOnlyWhatIsInline(t *testing.T) {
	w := get()
	policy := w.Header().Get("Content-Security-Policy")
	if !strings.HasPrefix(policy, "default-src 'none';") || strings.Contains(policy, "unsafe") {
		t.Errorf("the policy is not strict: %s", policy)
	}
	for _, tag := range []string{"script", "style"} {
		found := regexp.MustCompile(`(?is)<`+tag+`>(.*?)</`+tag).FindAllStringSubmatch(w.Body.String(), -1)
		if len(found) != 1 || !strings.Contains(policy, tag+"-src "+hash(found[0][1])+";") {
			t.Errorf("the policy does not name the document's one %s (it has %d): %s", tag, len(found), policy)
		}
	}
}

func TestEveryFileIsInTheDocument(t *testing.T) {
	files, err := fs.ReadDir(web, "web")
	if err != nil {
		t.Fatal(err)
	}
	document := get().Body.String()
	for _, file := range files {
		if file.Name() != "index.html" && !strings.Contains(document, read(file.Name())) {
			t.Errorf("%s is left out", file.Name())
		}
	}
}

func TestNothingIsLinkedByPathOrHost(t *testing.T) {
	for _, link := range regexp.MustCompile(`\b(?:href|src|action)="([^"]*)`).FindAllStringSubmatch(get().Body.String(), -1) {
		if !strings.HasPrefix(link[1], "#") && !strings.HasPrefix(link[1], "data:") {
			t.Errorf("the document links to %s", link[1])
		}
	}
}
