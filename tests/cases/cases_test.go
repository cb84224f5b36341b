package cases

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestScripts(t *testing.T) {
	folders, err := os.ReadDir("testdata")
	if err != nil {
		t.Fatal(err)
	}
	for _, folder := range folders {
		t.Run(folder.Name(), func(t *testing.T) {
			dir := filepath.Join("testdata", folder.Name())
			files, err := os.ReadDir(dir)
			if err != nil {
				t.Fatal(err)
			}
			for _, file := range files {
				t.Run(strings.TrimSuffix(file.Name(), ".txt"), func(t *testing.T) {
					t.Parallel()
					testFile(t, filepath.Join(dir, file.Name()))
				})
			}
		})
	}
}

func testFile(t *testing.T, name string) {
	text, err := os.ReadFile(name)
	if err != nil {
		t.Fatal(err)
	}
	scripts, err := parse(name, string(text))
	if err != nil {
		t.Fatal(err)
	}
	for _, s := range scripts {
		t.Run(s.variant, func(t *testing.T) {
			r := play(t, s)
			for _, failure := range r.failures {
				t.Error(failure)
			}
			if t.Failed() {
				t.Log("what happened:\n" + r.transcript())
			}
		})
	}
}
