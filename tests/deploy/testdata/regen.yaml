render_headers: {X-Origin-Key: "${ORIGIN_KEY}"}
store_timeout: 10s
routes:
  - {match: /orders/**, idempotency: key}
  - {match: /pay, idempotency: {by: key, at_most_once: true}}
