// Package sites puts the sites in examples/ behind a real "regen dev", and visits
// them with Chromium. Run it with "make sites", which installs what they need.
package sites
