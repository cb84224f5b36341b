# php -S 127.0.0.1:8000 -t public
origin: http://127.0.0.1:8000

# Visitors who have signed in see their name on every page.
bypass_cookies: [signed_in]

routes:
  - {match: /account, cache: false}
  # session_start() says no-store on every page, hence override.
  - {match: /news, revalidate: 3s, override: true}
  - {match: /**, revalidate: 1h, override: true}
