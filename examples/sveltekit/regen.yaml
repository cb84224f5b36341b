origin: http://127.0.0.1:3000
release_path: /_app/version.json
routes:
  # SvelteKit says no-store on each page's __data.json, hence override.
  - {match: /, revalidate: 1h, override: true}
  - {match: /news, revalidate: 1h, override: true}
