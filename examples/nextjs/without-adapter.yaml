# For a Next.js that does not use the adapter. It has a cache of its own, which would
# hand regen the old page again after a purge; this header makes it render anew.
#
#   export NEXT_PREVIEW_ID=$(node -p 'require("./.next/prerender-manifest.json").preview.previewModeId')
origin: http://127.0.0.1:3000
render_headers:
  x-prerender-revalidate: ${NEXT_PREVIEW_ID}

routes:
  # That header also skips proxy.ts, so what it guards must stay out of the store.
  - {match: /members/**, cache: false}
