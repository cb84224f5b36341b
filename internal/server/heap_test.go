package server

import (
	"runtime"
	runtimemetrics "runtime/metrics"
	"testing"
	"time"

	"github.com/regen/regen/internal/settings"
)

func TestOnlyASmallHeapIsCollectedLessOften(t *testing.T) {
	t.Setenv("GOGC", "")
	t.Setenv("GOMEMLIMIT", "off")
	TuneHeap(&settings.Settings{})
	await := func(what string, wanted func(percent uint64) bool) {
		t.Helper()
		percent := []runtimemetrics.Sample{{Name: "/gc/gogc:percent"}}
		for range 1000 {
			runtime.GC()
			if runtimemetrics.Read(percent); wanted(percent[0].Value.Uint64()) {
				return
			}
			time.Sleep(time.Millisecond) // for the cleanup to run
		}
		t.Errorf("with %s heap, GOGC is %d", what, percent[0].Value.Uint64())
	}
	large := make([]byte, leastGarbage)
	await("a large", func(percent uint64) bool { return percent == 100 })
	runtime.KeepAlive(large)
	await("a small", func(percent uint64) bool { return percent > 100 })
}
