origin: http://127.0.0.1:8000
origin_host: public
public_url: https://www.example.com
routes:
  # Pages have their lifetime from wp-config.php. The web server gives these files none.
  - {match: "/wp-{content,includes}/**/*.{css,js,woff2,ttf,svg,png,jpg,jpeg,gif,webp}", revalidate: 1h}
