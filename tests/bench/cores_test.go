//go:build bench

package bench

import (
	"os"
	"runtime"
	"testing"

	"golang.org/x/sys/unix"
)

// cores are some of the machine's, by number.
type cores []int

func allCores(t *testing.T) (all cores) {
	var set unix.CPUSet
	check(t, unix.SchedGetaffinity(os.Getpid(), &set))
	for n := 0; len(all) < set.Count(); n++ {
		if set.IsSet(n) {
			all = append(all, n)
		}
	}
	return all
}

// confine keeps to c the processes that this goroutine starts from now on, until its test ends.
func (c cores) confine(t *testing.T) {
	var was, set unix.CPUSet
	for _, n := range c {
		set.Set(n)
	}
	runtime.LockOSThread()
	check(t, unix.SchedGetaffinity(0, &was))
	check(t, unix.SchedSetaffinity(0, &set))
	t.Cleanup(func() {
		check(t, unix.SchedSetaffinity(0, &was))
		runtime.UnlockOSThread()
	})
}
