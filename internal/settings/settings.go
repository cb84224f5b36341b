// Package settings reads regen's settings from flags, the environment and
// regen.yaml, in that order of precedence.
//
// The types in this file are the one list of settings. A field's tag gives its
// key and its format, and from the key come the variable REGEN_KEY and the flag
// --key. regen.schema.json is generated from them and their comments: after a
// change, run "go test ./internal/settings -update".
//
// The file may be UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, and with
// any line ending. YAML's anchors and << merges work. Text stays as it was typed. A
// boolean may also be yes, no, on, off, 1 or 0, and a duration may be spelt out, as
// "5 minutes". MB is 1,000,000 bytes and MiB 1,048,576. A port alone is on loopback, and
// a local origin needs no scheme. A ${NAME} that is unset or empty is an error.
package settings

import (
	"net/netip"
	"net/url"
	"time"

	"github.com/regen/regen/internal/webhook"
)

// Settings are the checked settings of one process.
type Settings struct {
	// Origin is the URL of the site behind regen. It may have a base path.
	Origin *url.URL `key:"origin,origin"`
	// OriginHost is the Host that the origin is asked by: "origin" for its own, or
	// "public" for that of public_url or hosts.
	OriginHost string `key:"origin_host,origin host"`
	// OriginHeaders go with every request to the origin, in place of a visitor's copy.
	OriginHeaders map[string]string `key:"origin_headers,header value,origin header"`
	// OriginSecrets names those of origin_headers that are masked if a reply repeats them, in place
	// of the ones that look secret. With [], none is.
	OriginSecrets []string `key:"origin_secrets,header"`
	// OriginAuth set to "aws" signs every request to the origin, for a function URL or an API under IAM.
	OriginAuth string `key:"origin_auth,origin auth"`
	// OriginRegion is the region of an API on a custom domain, if it is not regen's own.
	OriginRegion string `key:"origin_region,region"`
	// PublicURL is the scheme and host that visitors use, which the origin is told.
	PublicURL string `key:"public_url,site"`
	// Hosts makes each of these hosts a tenant. Any other host is answered 421.
	Hosts []string `key:"hosts,host"`
	// Tenant keeps this site's pages, keys and purges apart from others in the table.
	Tenant string `key:"tenant,name"`
	// DeployID is part of every page's key, so a new one starts with no pages.
	DeployID string `key:"deploy_id,name"`
	// ReleasePath is a file at the origin that changes with each build. A new body makes every page stale.
	ReleasePath string `key:"release_path,path"`

	// Listen is the address that visitors connect to.
	Listen string `key:"listen,address"`
	// AdminListen is the address of the control API.
	AdminListen string `key:"admin_listen,address"`
	// AdminToken is the bearer token of the control API.
	AdminToken string `key:"admin_token,secret"`
	// PurgeToken is a bearer token for the site, which may only purge, announce releases and follow purges.
	PurgeToken string `key:"purge_token,secret"`
	// PurgeFrom lists the addresses and networks that may send PURGE, PURGEKEYS and BAN with no token. Not on Lambda.
	PurgeFrom []netip.Prefix `key:"purge_from,network"`

	// Table is the name of the DynamoDB table.
	Table string `key:"table,name"`
	// Bucket is the name of the S3 bucket. On real AWS it must be set.
	Bucket string `key:"bucket,name"`
	// Queue is the name or URL of the SQS queue.
	Queue string `key:"queue,name"`

	// Routes holds the rules. The first that matches a path applies.
	Routes []Route `key:"routes"`
	// Revalidate is how long a page that no route matches is fresh. Without it, the origin says.
	Revalidate time.Duration `key:"revalidate,lifetime"`
	// BypassCookies names the cookies that send a request straight to the origin,
	// beside the default ones. A name that ends in * is a prefix.
	BypassCookies []string `key:"bypass_cookies,cookie"`
	// IgnoreCookies names the cookies that change no page, in place of the usual
	// analytics cookies. A name that ends in * is a prefix, and [] ignores none.
	IgnoreCookies []string `key:"ignore_cookies,cookie"`
	// IdentityHeaders adds to the headers that say who is asking. A name that starts with - is taken out.
	IdentityHeaders []string `key:"identity_headers,identity"`
	// RenderHeaders go with every render that replaces a page, to get past the origin's own cache.
	RenderHeaders map[string]string `key:"render_headers,header value,header"`
	// HonorRequestDirectives lets a visitor's Cache-Control, such as no-cache, cause a render.
	HonorRequestDirectives bool `key:"honor_request_directives,bool"`
	// CDNTTL caps how long a CDN in front may keep a reply that is not immutable.
	CDNTTL *time.Duration `key:"cdn_ttl,duration"`

	// Webhooks declares the hooks at /v1/webhooks/NAME.
	Webhooks map[string]Webhook `key:"webhooks,,hook"`

	// Lease is how long a dead worker can hold up a page.
	Lease time.Duration `key:"lease,timeout"`
	// RenderTimeout bounds one render.
	RenderTimeout time.Duration `key:"render_timeout,timeout"`
	// PurgeLag is how long a purge may take to reach every instance. At 0, each request checks.
	PurgeLag time.Duration `key:"purge_lag,duration"`
	// StoreTimeout is how long a visitor waits for an AWS call before being served without it.
	StoreTimeout time.Duration `key:"store_timeout,timeout"`

	// MaxBodySize is the largest body that is stored.
	MaxBodySize int64 `key:"max_body_size,size"`
	// CacheSize bounds the pages that an instance keeps in memory.
	CacheSize int64 `key:"cache_size,size"`
	// MaxRenders bounds an instance's concurrent renders.
	MaxRenders int `key:"max_renders,count"`

	// File is the file that was read, if any.
	File string
	// Warnings are about settings that are valid but probably not what was meant.
	Warnings []string

	// unset holds the keys whose values were left out under AllowUnset.
	unset []string
	// fromEnv holds the paths of the origin_headers that have a ${NAME}.
	fromEnv []string
}

// The values of Settings.OriginAuth.
const (
	AuthNone = "none"
	AuthAWS  = "aws"
)

// The values of Settings.OriginHost.
const (
	HostOrigin = "origin"
	HostPublic = "public"
)

// A Route is the rule for the paths that it matches.
type Route struct {
	// Match is a pattern for the path: * is part of one segment, ** any number of segments.
	Match string `key:"match,pattern" required:"true"`
	// Cache set to false sends every request straight to the origin.
	Cache *bool `key:"cache,bool"`
	// Revalidate is how long a page is fresh. Without it, the origin's headers say.
	Revalidate time.Duration `key:"revalidate,lifetime"`
	// MaxStale is the longest that a stale page is served. At 0, none is.
	MaxStale *time.Duration `key:"max_stale,duration"`
	// Override stores replies that say private or no-store. It needs revalidate.
	Override bool `key:"override,bool"`
	// Query names the only query parameters that are in the key and reach the origin.
	Query []string `key:"query,name"`
	// Headers names the request headers that are in the key.
	Headers []string `key:"headers,header"`
	// Cookies names the cookies that are in the key.
	Cookies []string `key:"cookies,cookie"`
	// Tags are added to those that the origin gives.
	Tags []string `key:"tags,name"`
	// Idempotency makes unsafe requests run once, and replays their replies.
	Idempotency *Idempotency `key:"idempotency"`
}

// The values of Idempotency.By.
const (
	ByKey     = "key"
	ByContent = "content"
)

// Idempotency is a route's rule for unsafe methods.
//
// The value at KeyField is a string or a number, and is a key for that method and path. A
// request that also has the header is looked for under that too, which costs a first run
// one more read, so KeyField can be added to a live route.
type Idempotency struct {
	// By is what makes two requests the same: "key" for the Idempotency-Key
	// header, "content" for the method, URL and body.
	By string `key:"by,idempotency" required:"true" short:"true"`
	// Required refuses a request that has no Idempotency-Key.
	Required bool `key:"required,bool"`
	// KeyField is the field of a JSON body that holds the key, such as order.id. Without it, the header does.
	KeyField string `key:"key_field,field"`
	// AtMostOnce closes a key whose outcome is unknown until it is settled. It requires a key.
	AtMostOnce bool `key:"at_most_once,bool"`
	// Lifetime is how long a reply is replayed: 7 days by default.
	Lifetime time.Duration `key:"lifetime,retention"`
	// Audit stores each request's URL and body beside its reply.
	Audit bool `key:"audit,bool"`
	// Headers names the headers that say who is calling, in place of Authorization and API keys.
	Headers []string `key:"headers,header"`
	// Cookies names the cookies that say who is calling.
	Cookies []string `key:"cookies,cookie"`
	// Shared gives every caller the same results.
	Shared bool `key:"shared,bool"`
}

// A Webhook maps a sender's signed deliveries to purges.
type Webhook struct {
	// Scheme is how the sender proves who it is.
	Scheme webhook.Scheme `key:"scheme,scheme" required:"true"`
	// Secret is shared with the sender, and comes from the environment: "${NAME}".
	Secret string `key:"secret,secret" required:"true"`
	// Header carries the signature or the token, if not the scheme's usual one.
	Header string `key:"header,header"`
	// IDHeader carries the delivery id, if not a well-known one.
	IDHeader string `key:"id_header,header"`
	// When limits the webhook to payloads in which each of these fields has one of its values.
	When map[string][]string `key:"when,text,name"`
	// Paths are purged. In each, {entry.slug} stands for that field of the payload.
	Paths []string `key:"paths,text"`
	// Prefixes are purged with all that is below them. They may hold fields too.
	Prefixes []string `key:"prefixes,text"`
	// Tags are purged. They may hold fields too.
	Tags []string `key:"tags,text"`
	// All purges every page.
	All bool `key:"all,bool"`
	// Host is the tenant to purge, where hosts is set. It may hold fields too.
	Host string `key:"host,text"`
	// Soft lets purged pages be served stale while they regenerate.
	Soft bool `key:"soft,bool"`
	// Regenerate renders the paths again without waiting for a visitor.
	Regenerate bool `key:"regenerate,bool"`
	// Again is how much later it is all done again, for a CMS whose API lags its webhook: 5s by default. At 0, it is not.
	Again *time.Duration `key:"again,duration"`
}

// defaults are those that the command needs to know. Package isr has the rest.
func defaults() *Settings {
	return &Settings{
		OriginHost:    HostOrigin,
		Listen:        "127.0.0.1:8080",
		AdminListen:   "127.0.0.1:8081",
		Table:         "regen",
		Bucket:        "regen",
		Queue:         "regen",
		Lease:         10 * time.Second,
		RenderTimeout: 30 * time.Second,
		PurgeLag:      time.Second,
	}
}
