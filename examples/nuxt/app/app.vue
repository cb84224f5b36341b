<template>
  <nav><NuxtLink to="/">Home</NuxtLink> <NuxtLink to="/news">News</NuxtLink></nav>
  <main><NuxtPage /></main>
</template>

<style>
body { font-family: system-ui, sans-serif; margin: 2rem; }
</style>
