# Every key, with a value that is not its default.
origin: https://origin.example.com/base/
origin_host: public
public_url: https://www.example.com
hosts: [www.example.com, bücher.example]
tenant: shop
deploy_id: 1.10
listen: 9090
admin_listen: ":9091"
admin_token: ${TOKEN}
table: pages
bucket: example-pages
queue: pages.fifo
revalidate: 1d
bypass_cookies: [preview, wp_*]
ignore_cookies: [_ga*, consent]
identity_headers: [X-Member, -X-Session-Locale]
render_headers:
  x-prerender-revalidate: ${TOKEN}
honor_request_directives: true
cdn_ttl: 30
lease: 5s
render_timeout: 1m30s
purge_lag: 0
store_timeout: 500ms
max_body_size: 4MiB
cache_size: 1 GB
max_renders: 8
routes:
  - match: /café/**
    revalidate: 60
    max_stale: 0
    override: true
    query: []
    headers: [Accept-Language]
    cookies: [currency]
    tags: [menu, Grüße & co]
  - {match: /account/**, cache: false}
  - {match: /api/orders, idempotency: key}
  - match: /api/pay
    idempotency: {by: key, required: true, headers: [X-Account], cookies: [session], key_field: order.id, at_most_once: true}
  - match: /v1/chat/**
    idempotency: {by: content, shared: true, lifetime: 30d, audit: true}
webhooks:
  cms:
    scheme: hmac-sha256
    secret: ${TOKEN}
    header: X-Signature
    id_header: X-Delivery
    when: {model: post, event: [publish, delete]}
    paths: ["/blog/{entry.slug}"]
    prefixes: [/archive]
    tags: ["post-{entry.id}"]
    all: true
    host: www.example.com
    soft: true
    regenerate: true
