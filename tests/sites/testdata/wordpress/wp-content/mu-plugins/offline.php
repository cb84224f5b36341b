<?php
// WP_HTTP_BLOCK_EXTERNAL lets through requests to the site itself, and says nothing of mail.
add_filter('pre_http_request', fn () => new WP_Error('offline', 'This site makes no requests.'));
add_filter('pre_wp_mail', '__return_false');
// Every commenter of a test has the same address, and is quick.
add_filter('wp_is_comment_flood', '__return_false', 99);
