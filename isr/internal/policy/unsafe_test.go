package policy

import (
	"testing"
	"time"

	"github.com/regen/regen/ddbmodel"
)

func TestChanges(t *testing.T) {
	for _, tt := range []struct {
		url     string
		submits bool
		want    Change
	}{
		{"/shop", false, ChangesPath},
		{"/shop?ajax=cart", false, ChangesQuery},
		{"/form?/save", true, ChangesPath},
		{"/form.data?index", false, ChangesPath},
		{"/ruled/a", true, ChangesNothing},
		{"/account/a", true, ChangesNothing},
	} {
		if got := Changes(at(t, tt.url), tt.submits); got != tt.want {
			t.Errorf("%s, submitting %v: got %d, want %d", tt.url, tt.submits, got, tt.want)
		}
	}
}

func TestLive(t *testing.T) {
	for name, tt := range map[string]struct {
		reply string
		mark  ddbmodel.Mark
		after time.Duration
		want  bool
	}{
		"fresh":               {reply: lasting, want: true},
		"a cover for silence": {reply: "Cache-Control: max-age=1", after: time.Hour, want: true},
		"expired":             {reply: lasting, after: time.Hour},
		"expired, with Vary":  {reply: lasting + "\nVary: Rsc", after: time.Hour, want: true},
		"purged, with Vary":   {reply: lasting + "\nVary: Rsc", mark: ddbmodel.Mark{Hard: 1}},
		"a marker":            {reply: "Cache-Control: private"},
	} {
		p := at(t, "/a")
		if got := Live(row(p, stored(p, 200, tt.reply), tt.mark, tt.after)); got != tt.want {
			t.Errorf("%s: got %v", name, got)
		}
	}
}
