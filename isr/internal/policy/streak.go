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
	gap    time.Duration // with no reply, that ends it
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

// Add returns s with one more reply.
func (s Streak) Add(clue int, now time.Time) Streak {
	if !s.Running(now) {
		s.weight = 0
	}
	gap := time.Minute
	if clue == QueryClue {
		gap *= 5 // a poll with a cursor is heard from only when it ends
	}
	return Streak{min(s.weight+clue, enough), now, gap}
}

// Running reports whether s has a reply that is recent.
func (s Streak) Running(now time.Time) bool { return now.Sub(s.last).Abs() < s.gap }

// Guesses reports whether the next reply is taken to be no use either.
func (s Streak) Guesses(now time.Time) bool { return s.weight == enough && s.Running(now) }
