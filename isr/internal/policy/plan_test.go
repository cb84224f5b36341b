package policy

import (
	"testing"
	"time"
)

func TestBypass(t *testing.T) {
	for _, tt := range []struct {
		method, path, header string
		want                 Reason
	}{
		{"GET", "/a", "Cookie: session=1\nTailscale-User-Login: ann", ""},
		{"HEAD", "/a", "Upgrade: h2c", ""},
		{"POST", "/a", "", ByMethod},
		{"GET", "/account/x", "", ByRule},
		{"GET", "/_next/data/b/account/x.json", "", ByRule},
		{"GET", "/a", "Authorization: x", ByAuthorization},
		{"GET", "/a", "Upgrade: websocket", ByUpgrade},
		{"GET", "/a", "Cookie: a=b; signed_in=1", ByCookie},
	} {
		if got := Bypass(Request{Method: tt.method, Path: tt.path, Header: header(tt.header)}, at(t, tt.path).Rule); got != tt.want {
			t.Errorf("%+v: got %q", tt, got)
		}
	}
}

var member, ranged = Visitor{Identified: true}, Visitor{Ranged: true}

func TestPlan(t *testing.T) {
	marker := Judgement{State: Passed}
	for name, tt := range map[string]struct {
		Visit
		want Step
	}{
		"fresh":                       {Visit{Judgement: Judgement{State: Fresh}, Visitor: member}, Serve},
		"stale":                       {Visit{Judgement: Judgement{State: Stale}}, Serve},
		"resting on the old page":     {Visit{Judgement: Judgement{Rest: RestOnPage}, WaitedEnough: true}, Serve},
		"resting":                     {Visit{Judgement: Judgement{Rest: RestOnOwn}, Replacing: true}, Pass},
		"marker":                      {Visit{Judgement: marker}, Pass},
		"member's marker, member":     {Visit{Judgement: marker, PersonalMarker: true, Visitor: member}, Pass},
		"member's marker, its waiter": {Visit{Judgement: marker, PersonalMarker: true, Waited: true}, Pass},
		"member's marker, stranger":   {Visit{Judgement: marker, PersonalMarker: true}, Share},
		"first, stranger":             {Visit{}, Share},
		"first, member":               {Visit{Visitor: member}, Scout},
		"first, range":                {Visit{Visitor: ranged}, Scout},
		"first, HEAD":                 {Visit{Visitor: Visitor{Head: true}}, Pass},
		"a withheld header":           {Visit{Visitor: Visitor{Withholds: true}, Replacing: true}, Pass},
		"replacing, member":           {Visit{Visitor: member, Replacing: true, Guessed: true}, Share},
		"replacing, HEAD":             {Visit{Visitor: Visitor{Head: true}, Replacing: true}, Share},
		"member who takes over":       {Visit{Visitor: member, Waited: true}, Share},
		"member after a good sign":    {Visit{Visitor: member, Promising: true}, Share},
		"member's poll, behind one":   {Visit{Visitor: Visitor{Identified: true, Scripted: true}, Waited: true, LetGo: true}, Pass},
		"a poll among polls":          {Visit{Guessed: true, Polled: true, Waited: true, LetGo: true}, Pass},
		"lapsed marker, ruled":        {Visit{WasDynamic: true}, Scout},
		"guess":                       {Visit{Guessed: true}, Guess},
		"guess, after a good sign":    {Visit{Guessed: true, Promising: true}, Share},
		"waited enough":               {Visit{Replacing: true, Waited: true, WaitedEnough: true}, Pass},
	} {
		if got := Plan(tt.Visit); got != tt.want {
			t.Errorf("%s: got step %d, want %d", name, got, tt.want)
		}
	}
}

func TestDeliver(t *testing.T) {
	cookie, video := header("Set-Cookie: a=b"), header("Accept-Ranges: bytes")
	for name, tt := range map[string]struct {
		Shared
		want Delivery
	}{
		"storable":                     {Shared{Status: 200, Storable: true, Suits: true}, Stream},
		"storable, member":             {Shared{Status: 200, Storable: true, Suits: true, Visitor: member}, Stream},
		"storable, member, cookie":     {Shared{Status: 200, Storable: true, Suits: true, Visitor: member, Header: cookie}, Await},
		"storable, range":              {Shared{Status: 200, Storable: true, Suits: true, Visitor: ranged}, Await},
		"storable, another variant":    {Shared{Status: 200, Storable: true}, Await},
		"storable, encoded":            {Shared{Status: 200, Storable: true, Suits: true, Header: header("Content-Encoding: br")}, Await},
		"storable, HTTP/1.0":           {Shared{Status: 200, Storable: true, Suits: true, Visitor: Visitor{Unframed: true}}, Await},
		"storable, a link's variant":   {Shared{Status: 200, Storable: true, Visitor: Visitor{Navigates: true}, Header: cookie}, Relay},
		"private, query trimmed":       {Shared{Status: 200, Suits: true, Reason: "private", Visitor: Visitor{Trimmed: true}}, AskOwn},
		"error, member":                {Shared{Status: 500, Reason: OriginFailed, Visitor: member, Replacing: true}, AskOwn},
		"renewed":                      {Shared{Status: 304, Storable: true, Suits: true}, Await},
		"too large, member":            {Shared{Status: 200, Storable: true, Suits: true, Reason: TooLarge, Visitor: member, Replacing: true}, Relay},
		"its cookie's, member":         {Shared{Status: 200, Storable: true, Suits: true, Reason: SetCookie, Visitor: member, Header: cookie}, AskOwn},
		"private":                      {Shared{Status: 200, Suits: true, Reason: "private"}, Relay},
		"private, member":              {Shared{Status: 200, Suits: true, Reason: "private", Visitor: member}, AskOwn},
		"turned private":               {Shared{Status: 200, Suits: true, Reason: "private", Replacing: true, Carried: true}, Relay},
		"turned private, by key alone": {Shared{Status: 200, Suits: true, Reason: "private", Replacing: true}, AskOwn},
		"turned private in a 304":      {Shared{Status: 304, Suits: true, Reason: "private", Replacing: true, Carried: true}, AskOwn},
		"private, another variant":     {Shared{Status: 200, Reason: "private"}, AskOwn},
		"a link, another variant":      {Shared{Status: 302, Reason: SetCookie, Header: cookie}, Relay},
		"video, range":                 {Shared{Status: 200, Suits: true, Reason: TooLarge, Visitor: ranged, Header: video}, AskOwn},
		"refusal":                      {Shared{Status: 403, Suits: true, Reason: Refused, Carried: true}, AskOwn},
		"error":                        {Shared{Status: 503, Reason: OriginFailed, Replacing: true, Cover: CoversSilence}, Relay},
		"error, covered":               {Shared{Status: 503, Reason: OriginFailed, Cover: CoversFailure}, OldPage},
		"error, member with no page":   {Shared{Status: 500, Reason: OriginFailed, Visitor: member}, AskOwn},
		"silence, covered":             {Shared{Reason: OriginTimeout, Cover: CoversSilence}, OldPage},
		"silence":                      {Shared{Reason: OriginFailed}, Error},
		"timed out, HTTP/1.0":          {Shared{Status: 200, Storable: true, Suits: true, Reason: OriginTimeout, Visitor: Visitor{Unframed: true}}, Error},
		"cut":                          {Shared{Status: 200, Storable: true, Suits: true, Reason: OriginFailed, Cut: true}, Error},
	} {
		if got := Deliver(tt.Shared); got != tt.want {
			t.Errorf("%s: got delivery %d, want %d", name, got, tt.want)
		}
	}
}

func TestAwaited(t *testing.T) {
	for name, tt := range map[string]struct {
		reply       string
		purged      bool
		horizon     int64
		came, after time.Duration
		want        bool
	}{
		"ran out while they wait":  {reply: "Cache-Control: max-age=2", came: sec, after: 3 * sec, want: true},
		"ran out before they came": {reply: "Cache-Control: max-age=2", came: 2 * sec, after: 3 * sec},
		"new":                      {reply: lasting, horizon: 1, want: true},
		"purged while they wait":   {reply: lasting, purged: true, want: true},
		"purged before they came":  {reply: lasting, purged: true, horizon: 1},
		"there all along":          {reply: lasting, after: time.Hour},
		"never fresh":              {reply: lasting + "\nAge: 60"},
		"a marker":                 {reply: "Cache-Control: private"},
	} {
		m := stored(at(t, "/a"), 200, tt.reply)
		if got := Awaited(m, Judgement{Purged: tt.purged}, tt.horizon, t0.Add(tt.came), t0.Add(tt.after), time.Minute); got != tt.want {
			t.Errorf("%s: got %v", name, got)
		}
	}
}
