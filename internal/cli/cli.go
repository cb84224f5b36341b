// Package cli is the regen command.
package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"
)

// The exit codes.
const (
	exitOK          = 0
	exitFailed      = 1   // the work was tried and failed
	exitUsage       = 2   // a flag, an argument or a setting is wrong
	exitInterrupted = 130 // as shells report it
)

// Main runs the process's command line. The first SIGINT or SIGTERM asks the
// command to finish; the second ends the process.
func Main() int {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop)
	return Run(ctx, os.Args[1:], os.Stdout, os.Stderr)
}

// Run runs one command, until it ends or ctx does, and returns its exit code.
func Run(ctx context.Context, args []string, stdout, stderr io.Writer) int {
	root := newRoot(stdout, stderr)
	root.SetArgs(append([]string{}, args...)) // cobra takes nil for os.Args

	// Whatever cobra refuses before a command starts is a matter of usage.
	started := false
	root.PersistentPreRunE = func(cmd *cobra.Command, _ []string) error {
		err := cmd.ValidateFlagGroups()
		started = err == nil
		return err
	}
	cmd, err := root.ExecuteContextC(ctx)
	_, misused := errors.AsType[usageError](err)
	switch {
	case err == nil:
		return exitOK
	case !started:
		report(stderr, fmt.Errorf(`%w; see "%s --help"`, err, cmd.CommandPath()))
		return exitUsage
	case ctx.Err() != nil:
		report(stderr, errors.New("interrupted"))
		return exitInterrupted
	case misused:
		report(stderr, err)
		return exitUsage
	}
	report(stderr, err)
	return exitFailed
}

func newRoot(stdout, stderr io.Writer) *cobra.Command {
	root := parent("regen", "Incremental static regeneration for any website")
	root.Long = `regen gives any website incremental static regeneration: visitors get a stored
page at once, and one worker in the fleet renders it again when it is stale.

The operating commands call the control API at the first of these that applies:

  --api URL               with --admin-token or REGEN_ADMIN_TOKEN
  --stack or REGEN_STACK  with --admin-token, or else the stack's own token
  REGEN_API               as for --api
  a running "regen dev"   of several, the one started in this directory
  admin_listen            as for --api

With no admin token they send the stack's purge token, or else REGEN_PURGE_TOKEN.
That is enough for "regen purge" and "regen release ID".

Results go to standard output, with control characters escaped; errors, logs and
progress go to standard error. The exit code is 1 if the work failed, 2 if a flag,
argument or setting is wrong, and 130 after an interrupt.`
	root.Example = `  regen demo
  regen dev --origin http://localhost:3000
  regen purge /pricing
  regen --stack my-site stats`
	root.Version = currentBuild().Version
	root.SetOut(stdout)
	root.SetErr(stderr)
	root.SilenceErrors, root.SilenceUsage = true, true
	// Declared here too, so that it may come before the command's name.
	root.Flags().Bool("json", false, "")
	root.Flags().Lookup("json").Hidden = true

	group := func(title string, commands ...*cobra.Command) {
		root.AddGroup(&cobra.Group{ID: title, Title: title})
		for _, cmd := range commands {
			cmd.GroupID = title
			root.AddCommand(cmd)
		}
	}
	group("Run a site:", demoCommand(), devCommand(), serveCommand(), initCommand(), validateCommand())
	group("Operate a running site:", regenerateCommand(), purgeCommand(), releaseCommand(), warmCommand(),
		pagesCommand(), statsCommand(), doctorCommand(), idempotencyCommand())
	root.AddCommand(versionCommand())

	// Left alone, cobra answers a misspelt shell with its help and exit code 0.
	root.InitDefaultCompletionCmd()
	if completion, _, err := root.Find([]string{"completion"}); err == nil {
		completion.Args, completion.RunE = root.Args, root.RunE
	}
	return root
}

// parent returns a command that only holds others.
func parent(name, summary string) *cobra.Command {
	return &cobra.Command{
		Use:                        name,
		Short:                      summary,
		SuggestionsMinimumDistance: 2,
		Args: func(cmd *cobra.Command, args []string) error {
			if len(args) == 0 {
				return nil
			}
			if similar := cmd.SuggestionsFor(args[0]); len(similar) > 0 {
				return fmt.Errorf("unknown command %q: did you mean %q?", args[0], similar[0])
			}
			return fmt.Errorf("unknown command %q", args[0])
		},
		RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
}

// takes accepts from least to most arguments, which what describes.
func takes(least, most int, what string) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		switch {
		case len(args) < least:
			return fmt.Errorf("%s needs %s", cmd.Name(), what)
		case len(args) > most:
			return fmt.Errorf("unexpected argument %q: %s takes %s", args[most], cmd.Name(), what)
		}
		return nil
	}
}

var noArgs = takes(0, 0, "only flags")

// A usageError is the user's to mend: trying again would not help.
type usageError struct{ error }

func (e usageError) Unwrap() error { return e.error }

func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

// report prints an error, which has a line for each problem.
func report(w io.Writer, err error) {
	for line := range strings.SplitSeq(err.Error(), "\n") {
		fmt.Fprintln(w, "regen:", printable(line))
	}
}
