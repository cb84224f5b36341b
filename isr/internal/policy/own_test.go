package policy

import (
	"testing"
	"time"
)

func TestAssess(t *testing.T) {
	for _, tt := range []struct {
		status  int
		reply   string
		reason  Reason
		variant string
	}{
		{200, lasting, "", ""},
		{304, lasting, "", ""},
		{200, lasting + "\nVary: Accept-Language", "", "Accept-Language=fr"},
		{200, lasting + "\nVary: Cookie", ByVary, ""},
		{200, "Cache-Control: private", "private", ""},
		{200, lasting + "\nAge: 60", NoLifetime, ""},
		{200, lasting + "\nContent-Length: 101", TooLarge, ""},
		{206, lasting + "\nContent-Length: 2\nContent-Range: bytes 0-1/100", "", ""},
		{206, lasting + "\nContent-Length: 2\nContent-Range: bytes 0-1/101", TooLarge, ""},
		{403, lasting, Refused, ""},
		{503, lasting, OriginFailed, ""},
	} {
		got := Assess(at(t, "/a"), header("Cookie: session=1\nAccept-Language: fr"), head(tt.status, tt.reply), 100)
		if want := (Sign{Status: tt.status, Reason: tt.reason, Variant: tt.variant}); got != want {
			t.Errorf("%d %q: got %+v, want %+v", tt.status, tt.reply, got, want)
		}
	}
}

func TestFollow(t *testing.T) {
	ok, missing, poll := Sign{Status: 200}, Sign{Status: 404}, Sign{Status: 200, Reason: "no-store"}
	for name, tt := range map[string]struct {
		own  Own
		want Sequel
	}{
		"storable":                   {Own{Sign: ok}, HintRender},
		"private":                    {Own{Sign: Sign{Status: 200, Reason: "private"}}, NoHint},
		"with the store down":        {Own{Sign: ok, Down: true}, NoHint},
		"after a wait in vain":       {Own{Sign: ok, WaitedEnough: true}, NoHint},
		"with a header withheld":     {Own{Sign: ok, Visitor: Visitor{Withholds: true}}, NoHint},
		"a 404":                      {Own{Sign: missing}, HintRender},
		"a 404 among many":           {Own{Sign: missing, Guessed: true}, NoHint},
		"a page among many 404s":     {Own{Sign: ok, Guessed: true}, HintRender},
		"a HEAD":                     {Own{Sign: ok, Visitor: Visitor{Head: true}}, HintRender},
		"a HEAD under a rule":        {Own{Sign: ok, Visitor: Visitor{Head: true}, Ruled: true}, NoHint},
		"a GET under a rule":         {Own{Sign: ok, Ruled: true}, HintRender},
		"a page that no more varies": {Own{Sign: ok, KeptByVary: true}, HintForget},
		"a long poll":                {Own{Sign: poll, Outlasts: true}, Remark},
		"a member's long poll":       {Own{Sign: poll, Outlasts: true, Visitor: Visitor{Identified: true}}, NoHint},
		"a slow failure":             {Own{Sign: Sign{Status: 503, Reason: OriginFailed}, Outlasts: true}, NoHint},
		"a slow page":                {Own{Sign: ok, Outlasts: true}, HintRender},
		"a redirect from that page":  {Own{Sign: Sign{Status: 302}, KeptByVary: true}, NoHint},
	} {
		if got := Follow(tt.own); got != tt.want {
			t.Errorf("%s: got %d, want %d", name, got, tt.want)
		}
	}
}

func TestStreak(t *testing.T) {
	for name, tt := range map[string]struct {
		clue        int
		apart, took time.Duration
		want        int // replies before a guess; 0 for never
	}{
		"queries":            {QueryClue, sec, 0, 3},
		"missing pages":      {FolderClue(404, true), sec, 0, 8},
		"private pages":      {FolderClue(200, false), sec, 0, 12},
		"the root's routes":  {FolderClue(200, true), sec, 0, 48},
		"queries, far apart": {QueryClue, time.Minute, 0, 0},
		"long polls":         {QueryClue, 90 * sec, 90 * sec, 3},
		"pages, far apart":   {FolderClue(200, false), time.Minute, 0, 0},
	} {
		var s Streak
		got, now := 0, t0
		for n := 1; n < 100 && got == 0; n++ {
			now = now.Add(tt.apart)
			if s = s.Add(tt.clue, LongPoll(200, "no-store", tt.took), now); s.Guesses(now) {
				got = n
			}
		}
		if got != tt.want || s.Guesses(now.Add(5*time.Minute)) {
			t.Errorf("%s: a guess after %d, want one after %d that ends", name, got, tt.want)
		}
	}
}
