package control

import (
	"crypto/sha256"
	"crypto/subtle"
	"net/http"
	"net/netip"
	"slices"
	"strings"

	"github.com/regen/regen/internal/purgeproto"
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
		token, sent := bearer(r)
		refuse := func(status int, format string, args ...any) {
			a.refuse(w, r, subject{}, problem(status, format, args...))
		}
		switch has := a.roleOf(token); {
		case a.Token == "" && (needed == admin || a.PurgeToken == ""):
			refuse(http.StatusForbidden, "the control API is shut: start regen with REGEN_ADMIN_TOKEN set")
		case !sent:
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

// fromPlugin lets through requests that have a token wherever a plugin can put
// one, and Varnish's methods from a listed peer that has none.
func (a *api) fromPlugin(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		refuse := func(status int, format string, args ...any) {
			a.refuse(w, r, subject{}, problem(status, format, args...))
		}
		tokens, peer := pluginTokens(r), peerOf(r)
		// A page in a browser can POST from its reader's address, but can't send these unasked.
		byAddress := purgeproto.IsVarnish(r) && peer.IsValid()
		switch {
		case slices.ContainsFunc(tokens, func(token string) bool { return a.roleOf(token) >= purger }),
			len(tokens) == 0 && byAddress && slices.ContainsFunc(a.PurgeFrom, func(p netip.Prefix) bool { return p.Contains(peer) }):
			next.ServeHTTP(w, r)
		case len(tokens) == 0 && byAddress:
			refuse(http.StatusUnauthorized, "no token: send REGEN_PURGE_TOKEN %s; or, if the sender can't, list its address %s in purge_from", tokenPlaces, peer)
		case a.Token == "" && a.PurgeToken == "":
			refuse(http.StatusForbidden, "the control API is shut: start regen with REGEN_PURGE_TOKEN or REGEN_ADMIN_TOKEN set")
		case len(tokens) == 0:
			refuse(http.StatusUnauthorized, "no token: send REGEN_PURGE_TOKEN %s", tokenPlaces)
		default:
			refuse(http.StatusUnauthorized, "wrong token: send the REGEN_PURGE_TOKEN that regen was started with")
		}
	})
}

const tokenPlaces = "as a bearer token, a Basic password, Fastly-Key or X-Purge-Token"

func pluginTokens(r *http.Request) []string {
	tokens := slices.Concat(r.Header["Fastly-Key"], r.Header["X-Purge-Token"])
	if _, password, ok := r.BasicAuth(); ok {
		tokens = append(tokens, password)
	}
	if token, ok := bearer(r); ok {
		tokens = append(tokens, token)
	}
	return tokens
}

func bearer(r *http.Request) (token string, ok bool) {
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	return strings.TrimSpace(token), strings.EqualFold(scheme, "Bearer")
}

// peerOf returns the other end of a request's connection. On Lambda there is none: its address is a front end's word.
func peerOf(r *http.Request) netip.Addr {
	peer, err := netip.ParseAddrPort(r.RemoteAddr)
	if err != nil || r.Context().Value(http.LocalAddrContextKey) == nil {
		return netip.Addr{}
	}
	return peer.Addr().Unmap().WithZone("")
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
