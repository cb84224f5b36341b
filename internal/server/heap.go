package server

import (
	"cmp"
	"os"
	"runtime"
	"runtime/debug"
	runtimemetrics "runtime/metrics"
	"sync"

	"github.com/regen/regen/internal/settings"
)

// leastGarbage is how much may gather before it is collected. By default a small
// heap is collected a dozen times a second under load, and each time delays hits.
const leastGarbage = 32 << 20

// TuneHeap sets the process's garbage collector for a server, unless GOMEMLIMIT or GOGC does.
func TuneHeap(s *settings.Settings) {
	if os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(memoryLimit(s))
	}
	if os.Getenv("GOGC") == "" {
		pacing.Do(pace)
	}
}

var pacing sync.Once

// pace lets the heap grow by leastGarbage, or as usual if that is more. It runs again after each collection.
func pace() {
	const leastHeap = 4 << 20 // which the runtime takes any smaller heap for
	live := []runtimemetrics.Sample{{Name: "/gc/heap/live:bytes"}}
	runtimemetrics.Read(live)
	debug.SetGCPercent(int(max(100, 100*leastGarbage/max(live[0].Value.Uint64(), leastHeap))))
	runtime.AddCleanup(new(*byte), func(struct{}) { pace() }, struct{}{})
}

// memoryLimit returns a soft limit for the Go runtime: the memory cache, the
// bodies in flight, and room for connections and garbage. Without one the heap
// grows to twice what is live. With default settings it is 176 MiB.
func memoryLimit(s *settings.Settings) int64 {
	cache, body := cmp.Or(s.CacheSize, 64<<20), cmp.Or(s.MaxBodySize, 16<<20)
	held := cache + max(cache/2, body)
	return held + held/3 + 48<<20
}
