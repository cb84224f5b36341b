<script setup lang="ts">
const { data: news } = await useFetch("/api/news");
</script>

<template>
  <p>{{ news }}</p>
</template>
