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

// Add returns s with one more reply, which took so long.
func (s Streak) Add(clue int, took time.Duration, now time.Time) Streak {
	const longPoll = 5 * time.Second
	if !s.Running(now) && !s.Running(now.Add(-took)) {
		s = Streak{}
	}
	return Streak{min(s.weight+clue, enough), now, s.polls || took >= longPoll}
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
