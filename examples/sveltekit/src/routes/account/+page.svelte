<script lang="ts">
  import { enhance } from "$app/forms";
  import type { PageProps } from "./$types";

  let { data }: PageProps = $props();
</script>

<form method="post" use:enhance>
  <p>Hello, {data.name}.</p>
  <input name="name" aria-label="Name" required />
  <button>Sign in</button>
</form>
