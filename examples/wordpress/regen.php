<?php
// Settings for the top of wp-config.php.

if (($_SERVER['HTTP_X_FORWARDED_PROTO'] ?? '') === 'https') $_SERVER['HTTPS'] = 'on';

header_register_callback(function (): void {
    if (isset($_GET['unapproved'])) {
        header('Cache-Control: private, no-store'); // a comment that only its author may see
    } elseif (!preg_grep('/^Cache-Control:/i', headers_list())) {
        header('CDN-Cache-Control: max-age=300, stale-while-revalidate=86400');
    }
});
