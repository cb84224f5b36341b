package instance

import (
	"testing"
	"time"
)

// Between two times that have a monotonic reading, Sub leaves out a machine's sleep.
func TestTimeIsTheWallClocks(t *testing.T) {
	env := &Env{Clock: time.Now}
	if now := env.Now(); now != now.Round(0) { // Equal would hide the reading
		t.Errorf("%v has a monotonic reading", now)
	}
}
