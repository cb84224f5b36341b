// Exits with 0 if this Node.js meets the "engines" of every example.
import process from "node:process";

const [major = 0, minor = 0, patch = 0] = process.versions.node.split(".").map(Number);
const recent = (major === 22 && (minor > 23 || (minor === 23 && patch >= 4))) || (major === 24 && minor >= 15) || major >= 26;
process.exit(recent ? 0 : 1);
