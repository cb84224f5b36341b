package entity

import (
	"bytes"
	"runtime"
	"strings"
	"testing"
)

func TestLeanBodyIsTheSameBody(t *testing.T) {
	for kind, shrinks := range map[string]bool{"text/plain": true, "image/png": false} {
		whole := Encode([]byte(strings.Repeat("some text ", 1000)), header("Content-Type: "+kind))
		lean := whole.Lean().Lean()
		if got := lean.Weight() < whole.Weight()/10; got != shrinks {
			t.Errorf("%s: %d bytes became %d", kind, whole.Weight(), lean.Weight())
		}
		for range 2 {
			if !bytes.Equal(lean.Plain(), whole.Plain()) || !bytes.Equal(lean.Bytes(), whole.Bytes()) {
				t.Errorf("%s: the content has changed", kind)
			}
			runtime.GC()
			if shrinks && lean.lean.unpacked.Value() != nil {
				t.Errorf("%s: the plain part outlived a collection", kind)
			}
		}
	}
}

func TestSlowVisitorsShareAPlainPart(t *testing.T) {
	lean := Encode(bytes.Repeat([]byte("some text "), 1000), header("Content-Type: text/plain")).Lean()
	held := lean.Plain()
	runtime.GC()
	if &lean.Plain()[0] != &held[0] {
		t.Error("it was unpacked again while a visitor had it")
	}
}
