package stats

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"
)

// MaxWindow is how far back a [Report] can look.
const MaxWindow = 7 * 24 * time.Hour

// ErrWindow means that a window is too short or too long.
var ErrWindow = errors.New("the window must be from 1m to 168h")

// A Report is the whole fleet's counts over a window of time.
type Report struct {
	// From is the start of the first point. To is when the report was made.
	From time.Time `json:"from"`
	To   time.Time `json:"to"`

	Totals  Counts  `json:"totals"`
	HitRate float64 `json:"hit_rate"` // of Totals

	// Series has a point for every step, oldest first. The last is still running.
	Series      []Point `json:"series"`
	StepSeconds int64   `json:"step_seconds"`

	// Queue is nil if there is no queue.
	Queue *Queue `json:"queue,omitempty"`
}

// A Point is the counts of the step that starts at Time.
type Point struct {
	Time time.Time `json:"time"`
	Counts
}

// Read reports on the window of time that ends now, give or take a step. It
// includes what this instance has not yet written.
func (c *Counter) Read(ctx context.Context, window time.Duration) (Report, error) {
	if window < time.Minute || window > MaxWindow {
		return Report{}, fmt.Errorf("%w, not %v", ErrWindow, window)
	}
	now, step := c.cfg.Now().UTC(), stepFor(window)
	steps := make([]tally, (window+step-1)/step)
	from := now.Truncate(step).Add(-time.Duration(len(steps)-1) * step)

	file := func(minute int64, t tally) {
		// An instance whose clock is ahead writes minutes that are yet to come.
		if age := time.Unix(minute, 0).Sub(from); age >= 0 {
			steps[min(int(age/step), len(steps)-1)].add(t)
		}
	}
	err := c.inTurn(ctx, func() error {
		file(cmp.Or(c.since.Load(), c.minute()), c.pending.load())
		return c.readTable(ctx, from.Unix(), file)
	})
	if err != nil {
		return Report{}, err
	}

	r := Report{From: from, To: now, StepSeconds: int64(step.Seconds()), Queue: c.queue(ctx)}
	var total tally
	for i, t := range steps {
		total.add(t)
		r.Series = append(r.Series, Point{from.Add(time.Duration(i) * step), t.counts()})
	}
	r.Totals = total.counts()
	r.HitRate = r.Totals.HitRate()
	return r, nil
}

// stepFor returns the shortest round step that cuts window into few enough
// points for a chart.
func stepFor(window time.Duration) time.Duration {
	const maxPoints = 90
	for _, step := range []time.Duration{time.Minute, 5 * time.Minute, 30 * time.Minute, time.Hour} {
		if window <= maxPoints*step {
			return step
		}
	}
	return 3 * time.Hour
}
