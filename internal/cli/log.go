package cli

import (
	"log/slog"
	"time"

	"github.com/spf13/cobra"
)

func addLogFlags(cmd *cobra.Command, format string) {
	cmd.Flags().String("log-format", format, "`FORMAT` of the log: json or text")
	cmd.Flags().String("log-level", "info", "least `LEVEL` to log: debug, info, warn or error")
}

// newLogger returns the logger that cmd's flags ask for, on standard error.
func newLogger(cmd *cobra.Command) (*slog.Logger, error) {
	var level slog.Level
	if name := cmd.Flag("log-level").Value.String(); level.UnmarshalText([]byte(name)) != nil {
		return nil, usagef("--log-level %q is not one of debug, info, warn and error", name)
	}
	switch format := cmd.Flag("log-format").Value.String(); format {
	case "json":
		return slog.New(slog.NewJSONHandler(cmd.ErrOrStderr(), &slog.HandlerOptions{Level: level})), nil
	case "text":
		return slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), &slog.HandlerOptions{Level: level, ReplaceAttr: timeOfDay})), nil
	default:
		return nil, usagef("--log-format %q is not json or text", format)
	}
}

// timeOfDay drops the date, for a log that is read as it is written.
func timeOfDay(_ []string, a slog.Attr) slog.Attr {
	if a.Key == slog.TimeKey && a.Value.Kind() == slog.KindTime {
		return slog.String(a.Key, a.Value.Time().Format(time.TimeOnly))
	}
	return a
}
