//go:build memory && linux

package memory

import (
	"fmt"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/regen/regen/tests/internal/proc"
)

// enforce kills p, as a container's limit would, once its resident memory has
// been over limit. It reads the kernel's high-water mark, so no peak slips
// between two looks. A cgroup would need privileges, and no rlimit counts
// resident memory.
func enforce(t *testing.T, p *proc.Process, limit int64) {
	var watchdog sync.WaitGroup
	t.Cleanup(watchdog.Wait)
	watchdog.Go(func() {
		for last := false; !last; time.Sleep(10 * time.Millisecond) {
			last = t.Context().Err() != nil
			switch peak, err := peakMemory(p); {
			case err != nil:
				t.Errorf("regen has died: %v", err)
				return
			case peak > limit:
				t.Errorf("killing regen: it has used %d MiB, and the cap is %d", peak>>20, limit>>20)
				_ = p.Kill()
				return
			}
		}
	})
}

func peakMemory(p *proc.Process) (int64, error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.Pid))
	if err != nil {
		return 0, err
	}
	_, value, _ := strings.Cut(string(status), "VmHWM:")
	var kib int64
	_, err = fmt.Sscan(value, &kib)
	return kib << 10, err
}
