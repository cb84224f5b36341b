package policy

import (
	"time"

	"github.com/regen/regen/internal/httpcache"
)

// A Streak is the replies in a row, of one path's queries or one folder's paths,
// that were no use to store. The zero value is none.
type Streak struct {
	weight int
	last   time.Time
	polls  bool // one was as slow as a long poll
}

// enough is the weight at which a streak makes a guess.
const enough = 48

// QueryClue is the weight of a reply in its path's streak: three make a guess.
const QueryClue = enough / 3

// FolderClue is its weight in its folder's. That takes 8 missing pages or 12 others,
// but 48 in the root folder, where any site keeps its assorted dynamic routes.
func FolderClue(status int, inRoot bool) int {
	switch {
	case httpcache.Absent(status):
		return enough / 8
	case inRoot:
		return 1
	}
	return enough / 12
}

// LongPoll reports whether a reply that took so long may have been held on purpose.
// An origin in trouble is slow too.
func LongPoll(status int, why Reason, took time.Duration) bool {
	return took >= 5*time.Second && why != OriginFailed && !httpcache.Failed(status) && !httpcache.Absent(status)
}

// Add returns s with one more reply.
func (s Streak) Add(clue int, poll bool, now time.Time) Streak {
	if s.polls = s.polls || poll; !s.Running(now) {
		s = Streak{polls: poll}
	}
	return Streak{min(s.weight+clue, enough), now, s.polls}
}

// Running reports whether s has a reply that is recent. A poll is heard from only when it ends.
func (s Streak) Running(now time.Time) bool {
	quiet := now.Sub(s.last).Abs()
	return quiet < time.Minute || s.polls && quiet < 5*time.Minute
}

// Polls reports whether the next reply is taken to be a long poll's.
func (s Streak) Polls(now time.Time) bool { return s.polls && s.Guesses(now) }

// Guesses reports whether the next reply is taken to be no use either.
func (s Streak) Guesses(now time.Time) bool { return s.weight == enough && s.Running(now) }
