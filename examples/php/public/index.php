<?php
// Like many PHP sites, this one starts a session on every page. So every reply
// says no-store, the first sets a cookie, and only a rule can have one stored.

declare(strict_types=1);

session_start();

function text(string $s): string
{
    return htmlspecialchars(trim($s));
}

function account(): string
{
    if ($_SERVER['REQUEST_METHOD'] === 'POST') {
        session_regenerate_id(true);
        $_SESSION['name'] = (string) filter_input(INPUT_POST, 'name');
        // Everyone has a session cookie. This one tells regen whose pages are personal.
        setcookie('signed_in', '1', ['path' => '/', 'httponly' => true]);
        header('Location: /account', true, 303);
        exit;
    }
    return '<form method="post"><input name="name" aria-label="Name" required> <button>Sign in</button></form>';
}

function notFound(): string
{
    http_response_code(404);
    return '<p>There is no such page.</p>';
}

$main = match (parse_url($_SERVER['REQUEST_URI'], PHP_URL_PATH)) {
    '/' => '<p>Welcome.</p>',
    '/news' => '<p>' . text(file_get_contents(__DIR__ . '/../content/news.txt')) . '</p>',
    '/account' => account(),
    default => notFound(),
};
?>
<!doctype html>
<html lang="en">
<head>
  <title>PHP behind regen</title>
  <link rel="icon" href="data:,">
  <link rel="stylesheet" href="/style.css">
</head>
<body>
  <nav><a href="/">Home</a><a href="/news">News</a><a href="/account">Account</a></nav>
  <main>
    <p>Hello, <?= text($_SESSION['name'] ?? 'stranger') ?>.</p>
    <?= $main ?>
  </main>
</body>
</html>
