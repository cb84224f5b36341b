origin: http://127.0.0.1:8000
origin_host: public
public_url: https://www.example.com
bypass_cookies: [sessionid, messages]
routes:
  - {match: /**, revalidate: 5m}
