origin: http://127.0.0.1:3000
release_path: /_nuxt/builds/latest.json
routes:
  - {match: /, revalidate: 1h}
  - {match: /news, revalidate: 1h}
