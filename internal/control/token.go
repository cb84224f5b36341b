package control

import (
	"crypto/sha256"
	"crypto/subtle"
	"net/http"
	"strings"
)

// A role is what a token may do. Each may do all that the one before may.
type role int

const (
	nobody role = iota
	purger      // purge, announce releases and follow purges
	admin
)

// authorized lets through only requests whose token has a role.
func (a *api) authorized(needed role, next http.Handler) http.Handler {
	setting := "REGEN_ADMIN_TOKEN"
	if needed == purger && a.PurgeToken != "" {
		setting = "REGEN_PURGE_TOKEN or REGEN_ADMIN_TOKEN"
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
		refuse := func(status int, format string, args ...any) {
			a.refuse(w, r, subject{}, problem(status, format, args...))
		}
		switch has := a.roleOf(strings.TrimSpace(token)); {
		case a.Token == "" && (needed == admin || a.PurgeToken == ""):
			refuse(http.StatusForbidden, "the control API is shut: start regen with REGEN_ADMIN_TOKEN set")
		case !strings.EqualFold(scheme, "Bearer"):
			refuse(http.StatusUnauthorized, "no token: send the header Authorization: Bearer <token>")
		case has == nobody:
			refuse(http.StatusUnauthorized, "wrong token: send the %s that regen was started with", setting)
		case has < needed:
			refuse(http.StatusForbidden, "the purge token may only purge, announce releases and follow purges: this route needs the admin token")
		default:
			next.ServeHTTP(w, r)
		}
	})
}

func (a *api) roleOf(token string) role {
	// Comparing hashes keeps even a token's length out of the time taken.
	got := sha256.Sum256([]byte(token))
	is := func(secret string) bool {
		want := sha256.Sum256([]byte(secret))
		return subtle.ConstantTimeCompare(got[:], want[:]) == 1 && secret != ""
	}
	switch {
	case is(a.Token):
		return admin
	case is(a.PurgeToken):
		return purger
	}
	return nobody
}
