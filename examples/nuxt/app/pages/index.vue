<template>
  <p>Welcome.</p>
</template>
