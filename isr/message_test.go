package isr

import (
	"encoding/json"
	"strings"
	"testing"
)

func FuzzParseMessage(f *testing.F) {
	for _, seed := range []string{`{"path":"/a","force":true}`, `{"kind":"purge","tags":["a"]}`, `{"v":1,"kind":"hint","url":"/","later":1}`, `null`, `[]`, "\uFEFF{}"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, body string) {
		message, err := parseMessage(body)
		if err != nil {
			if !strings.HasPrefix(err.Error(), ErrInvalid.Error()) {
				t.Fatalf("%q: %v is not an ErrInvalid", body, err)
			}
			return
		}
		once, _ := json.Marshal(message)
		again, err := parseMessage(string(once))
		if twice, _ := json.Marshal(again); err != nil || string(twice) != string(once) {
			t.Fatalf("%q reads as %s, and that as %s (%v)", body, once, twice, err)
		}
	})
}
