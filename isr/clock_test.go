package isr

import (
	"testing"
	"time"
)

// Between two times that have a monotonic reading, Sub leaves out a machine's sleep.
func TestTimeIsTheWallClocks(t *testing.T) {
	c := &Coordinator{cfg: Config{Now: time.Now}}
	if now := c.now(); now != now.Round(0) { // Equal would hide the reading
		t.Errorf("%v has a monotonic reading", now)
	}
}
