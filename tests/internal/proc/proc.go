// Package proc runs regen, and the programs around it, as real processes that
// end with their test.
package proc

import (
	"bytes"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"testing"
	"time"
)

// patience bounds every wait. It is long, as it only ends a test that has failed.
const patience = time.Minute

// A Process is a running program.
type Process struct {
	*os.Process

	log    string
	exited chan struct{}
	err    error // of Wait, once exited is closed
}

// Start starts cmd, and kills it when the test ends. If the test failed, the
// end of its output is logged.
func Start(t testing.TB, cmd *exec.Cmd) *Process {
	t.Helper()
	log, err := os.Create(filepath.Join(t.TempDir(), "output"))
	if err != nil {
		t.Fatal(err)
	}
	defer log.Close()
	cmd.Stdout, cmd.Stderr = log, log
	dieWithParent(cmd)
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}

	p := &Process{Process: cmd.Process, log: log.Name(), exited: make(chan struct{})}
	go func() {
		p.err = cmd.Wait()
		close(p.exited)
	}()
	t.Cleanup(func() {
		_ = p.Kill() // it may have exited
		<-p.exited
		if t.Failed() {
			const tail = 3000
			out := p.Output()
			t.Logf("the output of %s ends:\n%s", cmd, out[max(len(out)-tail, 0):])
		}
	})
	return p
}

// Output returns what the process has written so far, to both streams.
func (p *Process) Output() []byte {
	out, _ := os.ReadFile(p.log) // Start created it
	return out
}

// Running reports whether the process has yet to exit.
func (p *Process) Running() bool {
	select {
	case <-p.exited:
		return false
	default:
		return true
	}
}

// Wait waits for the process to exit, and returns an error unless its status was 0.
func (p *Process) Wait() error {
	select {
	case <-p.exited:
		return p.err
	case <-time.After(patience):
		return errors.New("the process did not exit")
	}
}

// Await waits for a whole line of output that matches pattern, and returns what
// the pattern's last group matched, or the pattern itself if it has none.
func (p *Process) Await(t testing.TB, pattern string) string {
	t.Helper()
	re := regexp.MustCompile(pattern)
	var match [][]byte
	Eventually(t, "output that matches "+pattern, func() bool {
		running, out := p.Running(), p.Output()
		match = re.FindSubmatch(out[:bytes.LastIndexByte(out, '\n')+1])
		if match == nil && !running {
			t.Fatalf("the process exited (%v) with no output that matches %s", p.err, pattern)
		}
		return match != nil
	})
	return string(match[len(match)-1])
}

// Eventually polls until done reports true, and fails the test if it never does.
func Eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !done(); time.Sleep(50 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("waited %v for %s", patience, what)
		}
	}
}
