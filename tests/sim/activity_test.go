package sim

import "time"

// An activity is something that the world asks of regen.
type activity struct {
	weight int // the most, beside the others'
	start  func(*world, *process, *page)
}

// Every plan has the first.
var activities = []activity{
	{16, (*world).anyVisit},
	{6, (*world).anyTrigger},
	{5, (*world).anyPurge},
	{3, (*world).anyMessage},
	{8, (*world).anyGuardedWork},
	{2, (*world).anyForm},
	{2, (*world).sendBeacon},
	{2, func(w *world, _ *process, pg *page) { w.edit(pg) }},
	{1, (*world).purgeFlood},
}

// burst starts a few activities on one page at nearly the same time, which is
// when they race, and lets a little time pass.
func (w *world) burst() {
	if w.strikes(outage) {
		w.beginOutage(dynamoDB, dynamoDB, s3Bucket, sqsQueue)
	}
	if len(w.uploads) > 0 && w.strikes(lostBody) {
		w.loseBody(w.uploads[len(w.uploads)-1].key)
	}
	pg := pick(w.dice, w.site...)
	spread := pick(w.dice, 20*time.Millisecond, 300*time.Millisecond, 2*time.Second)
	w.after(w.dice.between(0, spread), func() { w.collect(0.3) })
	for range 1 + w.dice.IntN(7) {
		w.after(w.dice.between(0, spread), func() {
			if p := pick(w.dice, w.fleet...); !p.frozen() {
				pick(w.dice, w.activities...).start(w, p, pg)
			}
		})
	}
	w.runFor(spread + w.dice.between(0, pick(w.dice, 200*time.Millisecond, 2*time.Second, w.lease)))
}
