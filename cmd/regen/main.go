// Command regen gives any website incremental static regeneration, and operates
// a running instance or stack. Run "regen help" for its commands.
package main

import (
	"os"

	"github.com/regen/regen/internal/cli"
)

func main() { os.Exit(cli.Main()) }
