<script lang="ts">
  import type { LayoutProps } from "./$types";

  let { children }: LayoutProps = $props();
</script>

<nav><a href="/">Home</a> <a href="/news">News</a> <a href="/account">Account</a></nav>
<main>{@render children()}</main>

<style>
  :global(body) { font-family: system-ui, sans-serif; margin: 2rem; }
</style>
