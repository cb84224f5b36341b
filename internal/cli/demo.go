package cli

import (
	"github.com/spf13/cobra"

	"github.com/regen/regen/internal/demo"
)

func demoCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "demo",
		Short: "Show what regen does, on a built-in site",
		Long: `Run three instances in front of a slow built-in site, with AWS emulated in memory,
and show what they do. Every figure is measured and every outcome checked.`,
		Args: noArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return demo.Run(cmd.Context(), cmd.OutOrStdout()) },
	}
}
