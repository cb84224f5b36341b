package settings

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/regen/regen/internal/origin"
)

// framing are the headers that belong to one connection or one visitor, which no fixed value can replace.
var framing = []string{
	"Accept-Encoding", "Connection", "Content-Length", "Cookie", "Expect", "Keep-Alive", "Range", "Te", "Trailer", "Transfer-Encoding", "Upgrade",
}

func parseOriginHeader(s string) (any, error) {
	switch name := http.CanonicalHeaderKey(s); {
	case name == "Host":
		return nil, errors.New(`is not set here: use "origin_host: public" with public_url`)
	case slices.Contains(framing, name):
		return nil, errors.New("differs from request to request, so one value would break some: remove it")
	}
	return parseHeader(s)
}

// checkOriginAuth returns an error if AWS would refuse every signed request.
func (s *Settings) checkOriginAuth() error {
	if s.OriginAuth != AuthAWS {
		return nil
	}
	at := cmp.Or(s.Origin, &url.URL{}) // the stack may yet supply it
	service, _ := origin.Assigned(at)
	switch {
	case header(s.OriginHeaders)["Authorization"] != nil:
		return errors.New(`"origin_auth: aws" signs in the Authorization header: remove that from origin_headers`)
	case service != "" && s.OriginHost == HostPublic:
		return fmt.Errorf(`AWS refuses a request to %s under another Host: remove "origin_host: public", and have the origin read X-Forwarded-Host`, at.Host)
	case service == "" && strings.HasSuffix(at.Hostname(), ".amazonaws.com"):
		return fmt.Errorf(`"origin_auth: aws" signs for a function URL or an API Gateway, and %s is neither: use origin_headers`, at.Host)
	}
	return nil
}

func header(values map[string]string) http.Header {
	if len(values) == 0 {
		return nil
	}
	h := http.Header{}
	for name, value := range values {
		h.Set(name, value)
	}
	return h
}

// minSecret is the length from which a text is masked. A shorter one may be a word of any page.
const minSecret = 10

var (
	secretName = regexp.MustCompile(`(?i)secret|token|key|auth($|[^o]|oriz)|password|bypass|verify`)
	publicName = regexp.MustCompile(`(?i)[-_](id|version|release)$`)
	address    = regexp.MustCompile(`^(\w+://|/[a-z/._-]*$|[a-z0-9.-]+\.[a-z]+(:\d+)?$)`)
	scheme     = regexp.MustCompile(`(?i)^(bearer|basic|token) +`)
)

// secretHeaders returns the values in origin_headers that are meant to be secret, less any
// scheme. To mask one that is not, such as a stage, a build's id or a URL, would damage pages.
//
// Unless origin_secrets lists them, they are the headers named for a secret, and those with
// a ${NAME} of 16 characters or more that is no URL, host or path; but none whose name ends
// in -Id, -Version or -Release.
func (s *Settings) secretHeaders() (secrets []origin.Secret) {
	for _, name := range slices.Sorted(maps.Keys(s.OriginHeaders)) {
		text := scheme.ReplaceAllString(s.OriginHeaders[name], "")
		random := slices.Contains(s.fromEnv, "origin_headers."+name) && len(text) >= 16 && !address.MatchString(text)
		secret := !publicName.MatchString(name) && (secretName.MatchString(name) || random)
		if s.OriginSecrets != nil {
			secret = slices.ContainsFunc(s.OriginSecrets, func(listed string) bool { return strings.EqualFold(listed, name) })
		}
		if secret && text != "" {
			secrets = append(secrets, origin.Secret{Header: name, Text: text})
		}
	}
	return secrets
}

func tooShort(s origin.Secret) bool { return len(s.Text) < minSecret }

func (s *Settings) originWarnings() (warnings []string) {
	for _, secret := range s.secretHeaders() {
		if tooShort(secret) {
			warnings = append(warnings, fmt.Sprintf(`%s in origin_headers is too short to be masked if a reply repeats it: make one with "openssl rand -hex 32"`, secret.Header))
		}
	}
	if s.OriginAuth == AuthAWS && s.Origin != nil && s.Origin.Scheme == "http" && !local.MatchString(s.Origin.Host) {
		warnings = append(warnings, "the origin is http, so its signed requests can be read and repeated on their way: use https")
	}
	return warnings
}

// checkOriginHeaders returns an error if origin_headers or origin_secrets has a slip.
func (s *Settings) checkOriginHeaders() error {
	h := header(s.OriginHeaders)
	if len(h) < len(s.OriginHeaders) {
		return errors.New("origin_headers has one name twice, in different cases: keep one")
	}
	for _, name := range s.OriginSecrets {
		if h.Values(name) == nil {
			return fmt.Errorf("origin_secrets names %s, which is not in origin_headers: check its spelling", name)
		}
	}
	return nil
}
