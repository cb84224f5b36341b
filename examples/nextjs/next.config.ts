import type { NextConfig } from "next";
import { withRegen } from "regen-adapters/next";

const config: NextConfig = {};

export default withRegen(config);
