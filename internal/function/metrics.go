package function

import (
	"cmp"
	"encoding/json"
	"io"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/aws/aws-lambda-go/lambdacontext"

	"github.com/regen/regen/isr"
)

// The stack's alarms and dashboard use these names.
const (
	namespace  = "regen"
	dimension  = "Stack"
	renderTime = "RenderTime"
)

var counters = map[isr.EventKind]string{
	isr.EventHit:           "Hits",
	isr.EventStale:         "StaleHits",
	isr.EventMiss:          "Misses",
	isr.EventBypass:        "Bypasses",
	isr.EventRender:        "Renders",
	isr.EventRenderFailure: "RenderFailures",
	isr.EventStoreError:    "StoreErrors",
	isr.EventPurge:         "Purges",
}

const maxSamples = 100 // of one metric in one line

// metrics counts events, and writes them in CloudWatch's embedded metric
// format: a log line, which costs no call and no permission.
type metrics struct {
	stack string

	mu      sync.Mutex
	counts  map[string]int
	renders []int64 // milliseconds
}

func (m *metrics) observe(e isr.Event) {
	name, ok := counters[e.Kind]
	if !ok {
		return
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.counts == nil {
		m.counts = map[string]int{}
	}
	m.counts[name]++
	if e.Kind == isr.EventRender && len(m.renders) < maxSamples {
		m.renders = append(m.renders, e.OriginTime.Milliseconds())
	}
}

// flush writes one line with what was counted since the last, if anything was.
func (m *metrics) flush(w io.Writer, now time.Time) error {
	m.mu.Lock()
	counts, renders := m.counts, m.renders
	m.counts, m.renders = nil, nil
	m.mu.Unlock()
	if len(counts) == 0 {
		return nil
	}

	type object = map[string]any
	line := object{dimension: cmp.Or(m.stack, lambdacontext.FunctionName)}
	var declared []object
	for _, name := range slices.Sorted(maps.Keys(counts)) {
		line[name] = counts[name]
		declared = append(declared, object{"Name": name, "Unit": "Count"})
	}
	if len(renders) > 0 {
		line[renderTime] = renders
		declared = append(declared, object{"Name": renderTime, "Unit": "Milliseconds"})
	}
	line["_aws"] = object{
		"Timestamp":         now.UnixMilli(),
		"CloudWatchMetrics": []object{{"Namespace": namespace, "Dimensions": [][]string{{dimension}}, "Metrics": declared}},
	}
	return json.NewEncoder(w).Encode(line)
}
