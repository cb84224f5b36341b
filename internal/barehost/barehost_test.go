package barehost

import "testing"

func TestWithScheme(t *testing.T) {
	for _, s := range []string{"example.com/a", "Example.COM/", "localhost:3000/", "www.example.com"} {
		if got := WithScheme(s); got != "https://"+s {
			t.Errorf("WithScheme(%q) = %q, want a full URL", s, got)
		}
	}
	for _, s := range []string{"", "robots.txt", "v1.2/notes", "/example.com/a", "http://example.com/a"} {
		if got := WithScheme(s); got != s {
			t.Errorf("WithScheme(%q) = %q, want it unchanged", s, got)
		}
	}
}
