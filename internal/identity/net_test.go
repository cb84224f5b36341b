package identity

import (
	"net/http"
	"strings"
	"testing"
)

func TestHeaders(t *testing.T) {
	n, err := NewNet([]string{"x-member", "-x-author-name", "-X-Api-Key"}, nil, nil)
	if err != nil {
		t.Fatal(err)
	}
	for want, names := range map[string]string{
		"certain": "Cookie Authorization X-Goog-Api-Key X_auth_token X-Amzn-Oidc-Data X-Member X_member",
		"caught": "Tailscale-User-Login Remote-User X-Forwarded-Email X-E-Mail X-Ms-Client-Principal X-Session-Id X-Jwt X_shop_api_key " +
			"X-Forwarded-Client-Cert Ssl-Client-S-Dn Cf-Access-Client-Id X-User-Agent-Token X-Key X-Ssl-Cert X-Account-Id Uid X-Ssl-Cn",
		"free": "User-Agent X-Device-User-Agent Sec-Fetch-User Accept Referer Rsc Next-Router-State-Tree Sec-Ch-Ua X-Author-Name X-Api-Key X-Request-Uuid Dnt Cdn-Loop",
	} {
		for name := range strings.FieldsSeq(names) {
			got := map[[2]bool]string{{true, true}: "certain", {false, true}: "caught", {}: "free"}[[2]bool{n.Certain(name), n.Catches(name)}]
			if got != want {
				t.Errorf("%s is %s, want %s", name, got, want)
			}
		}
	}
}

func TestCookies(t *testing.T) {
	for _, tt := range []struct {
		ignored, bypass []string
		cookie          string
		names           bool
	}{
		{nil, nil, "_ga=1; _ga_X1=2; _fbp=3", false},
		{nil, nil, "_ga=1; session=2", true},
		{nil, nil, "_gateway_session=1", true},
		{nil, nil, "_hjem_session=1", true},
		{nil, nil, "_ga=1, session=2", true},
		{[]string{}, nil, "_ga=1", true},
		{[]string{"theme"}, nil, "theme=dark", false},
		{[]string{"theme"}, nil, "_ga=1", true},
		{[]string{"*"}, []string{"signed_in"}, "signed_in=1", true},
	} {
		n, _ := NewNet(nil, tt.ignored, tt.bypass)
		if got := n.Names(&http.Request{Header: http.Header{"Cookie": {tt.cookie}}}); got != tt.names {
			t.Errorf("%q, ignoring %q, names someone: %v", tt.cookie, tt.ignored, got)
		}
	}
}

func TestBadNamesAreRefused(t *testing.T) {
	for _, entry := range []string{"", "-", "X Member", "-cookie", "-Authorization"} {
		if _, err := NewNet([]string{entry}, nil, nil); err == nil || !strings.Contains(err.Error(), `"`+entry+`"`) {
			t.Errorf("%q: got %v, want an error that names it", entry, err)
		}
	}
}
