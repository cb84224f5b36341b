package idempotency_test

import (
	"os"
	"regexp"
	"testing"
)

// Every module that imports the guard has its own go line raised to this one.
func TestImportingForcesNoPatchRelease(t *testing.T) {
	mod, err := os.ReadFile("../go.mod")
	if err != nil {
		t.Fatal(err)
	}
	if line := regexp.MustCompile(`(?m)^go \S+`).Find(mod); !regexp.MustCompile(`^go 1\.\d+(\.0)?$`).Match(line) {
		t.Errorf("go.mod says %q: end it in .0, and name a patch release in the toolchain line", line)
	}
}
