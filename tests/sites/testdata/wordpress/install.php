<?php
// Installs a site with one post, at /hello-world/, and a user: install.php NAME PASSWORD
(new mysqli('localhost', 'root', '', socket: getenv('DB_SOCKET')))->query('CREATE DATABASE wordpress');

define('WP_INSTALLING', true);
require __DIR__ . '/wp-load.php';
require ABSPATH . 'wp-admin/includes/upgrade.php';

wp_install('WordPress behind regen', $argv[1], 'admin@example.com', false, '', $argv[2]);
update_option('permalink_structure', '/%postname%/');
update_option('rewrite_rules', '');
update_option('show_avatars', 0);

// WordPress holds a comment for approval unless its author has had one approved, as Grace has.
wp_insert_comment(['comment_post_ID' => 1, 'comment_author' => 'Grace', 'comment_author_email' => 'grace@example.com', 'comment_content' => 'An old comment.']);
