package webhook

import (
	"cmp"
	"crypto/hmac"
	"crypto/sha1"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"hash"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"
)

// A Scheme is a way for a sender to prove who it is.
type Scheme string

const (
	// Standard is Standard Webhooks: the id, a timestamp and the body are signed.
	// The secret is base64, with or without "whsec_".
	Standard Scheme = "standard"
	// HMAC is an HMAC-SHA256 of the body in a header, in hex or base64, with or
	// without "sha256=". GitHub's and Shopify's headers need not be named.
	HMAC Scheme = "hmac-sha256"
	// HMACSHA1 is the same with SHA-1 and "sha1=". Storyblok's header need not be named.
	HMACSHA1 Scheme = "hmac-sha1"
	// Ghost is "sha256=HEX, t=MS": an HMAC-SHA256 of the body and then that time.
	Ghost Scheme = "ghost"
	// Token is the secret itself in a header, by default Authorization, with or
	// without "Bearer ".
	Token Scheme = "token"
)

// Schemes lists them by name.
func Schemes() []string {
	return []string{string(Standard), string(HMAC), string(HMACSHA1), string(Ghost), string(Token)}
}

// tolerance is how far a signed timestamp may be from now.
const tolerance = 5 * time.Minute

var (
	usualHeaders = map[Scheme][]string{
		Standard: {"Webhook-Signature"},
		HMAC:     {"X-Hub-Signature-256", "X-Shopify-Hmac-Sha256"},
		HMACSHA1: {"Webhook-Signature"},
		Ghost:    {"X-Ghost-Signature"},
		Token:    {"Authorization"},
	}
	usualIDHeaders = []string{"Webhook-Id", "X-GitHub-Delivery", "X-Shopify-Webhook-Id", "X-Contentful-Idempotency-Key", "Idempotency-Key"}
)

type verifier struct {
	headers   []string // the first one present holds the proof
	idHeaders []string
	check     checkFunc
}

// A checkFunc keeps its secret in a closure, where no printed Hook shows it.
type checkFunc func(proof string, header http.Header, body []byte, now time.Time) error

func newVerifier(c Config) (verifier, error) {
	v := verifier{headers: usualHeaders[c.Scheme], idHeaders: usualIDHeaders}
	if c.Header != "" {
		v.headers = []string{c.Header}
	}
	if c.IDHeader != "" {
		v.idHeaders = []string{c.IDHeader}
	}
	secret := strings.TrimSpace(c.Secret)
	if secret == "" {
		return v, errors.New("the secret is empty")
	}

	switch c.Scheme {
	case Standard:
		if c.Header != "" || c.IDHeader != "" {
			return v, fmt.Errorf("the scheme %q fixes its headers: remove header and id_header", Standard)
		}
		signer, err := standardwebhooks.NewWebhook(secret)
		if err != nil {
			return v, errors.New(`the secret must be base64, with or without "whsec_", as the sender shows it`)
		}
		v.check = checkStandard(signer)
	case HMAC:
		v.check = checkHMAC(sha256.New, "sha256=", secret)
	case HMACSHA1:
		v.check = checkHMAC(sha1.New, "sha1=", secret)
	case Ghost:
		v.check = checkGhost(secret)
	case Token:
		v.check = checkToken(secret)
	default:
		return v, fmt.Errorf("unknown scheme %q: use one of %s", c.Scheme, strings.Join(Schemes(), ", "))
	}
	return v, nil
}

func (v verifier) verify(header http.Header, body []byte, now time.Time) error {
	proof := first(header, v.headers)
	if proof == "" {
		return fmt.Errorf("the request has no %s header", strings.Join(v.headers, " or "))
	}
	return v.check(proof, header, body, now)
}

func (v verifier) id(header http.Header) string { return first(header, v.idHeaders) }

func first(header http.Header, names []string) (value string) {
	for _, name := range names {
		value = cmp.Or(value, strings.TrimSpace(header.Get(name)))
	}
	return value
}

var errSignature = errors.New("the signature does not match: check that both sides have the same secret")

func checkStandard(signer *standardwebhooks.Webhook) checkFunc {
	return func(_ string, header http.Header, body []byte, now time.Time) error {
		sent, err := strconv.ParseInt(header.Get(standardwebhooks.HeaderWebhookTimestamp), 10, 64)
		if err != nil || header.Get(standardwebhooks.HeaderWebhookID) == "" {
			return errors.New("the request needs a Webhook-Id header, and a Webhook-Timestamp header in epoch seconds")
		}
		// The library's own check of the timestamp reads the clock.
		if signer.VerifyIgnoringTimestamp(body, header) != nil {
			return errSignature
		}
		return checkTime(sent, now)
	}
}

// checkTime takes a signed time in epoch seconds.
func checkTime(sent int64, now time.Time) error {
	if sent < now.Add(-tolerance).Unix() || sent > now.Add(tolerance).Unix() {
		return fmt.Errorf("its timestamp %d is more than %v from now (%d): it is a replay, or a clock is wrong", sent, tolerance, now.Unix())
	}
	return nil
}

func checkGhost(secret string) checkFunc {
	signed := checkHMAC(sha256.New, "sha256=", secret)
	return func(proof string, header http.Header, body []byte, now time.Time) error {
		signature, rest, _ := strings.Cut(proof, ",")
		stamp := strings.TrimPrefix(strings.TrimSpace(rest), "t=")
		millis, err := strconv.ParseInt(stamp, 10, 64)
		if err != nil {
			return errors.New(`the signature is not of the form "sha256=HEX, t=MILLISECONDS"`)
		}
		return cmp.Or(signed(signature, header, slices.Concat(body, []byte(stamp)), now), checkTime(millis/1000, now))
	}
}

func checkHMAC(algorithm func() hash.Hash, prefix, secret string) checkFunc {
	return func(proof string, _ http.Header, body []byte, _ time.Time) error {
		mac := hmac.New(algorithm, []byte(secret))
		mac.Write(body)
		proof = strings.TrimPrefix(proof, prefix)
		decode := base64.StdEncoding.DecodeString
		if len(proof) == hex.EncodedLen(mac.Size()) {
			decode = hex.DecodeString
		}
		if got, err := decode(proof); err != nil || !hmac.Equal(got, mac.Sum(nil)) {
			return errSignature
		}
		return nil
	}
}

// checkToken compares hashes, so that not even the token's length shows in the time taken.
func checkToken(secret string) checkFunc {
	want := tokenHash(secret)
	return func(proof string, _ http.Header, _ []byte, _ time.Time) error {
		if !hmac.Equal(tokenHash(proof), want) {
			return errors.New("the token is wrong: check that both sides have the same secret")
		}
		return nil
	}
}

func tokenHash(s string) []byte {
	if scheme, token, ok := strings.Cut(s, " "); ok && strings.EqualFold(scheme, "Bearer") {
		s = strings.TrimSpace(token)
	}
	sum := sha256.Sum256([]byte(s))
	return sum[:]
}
