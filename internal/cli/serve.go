package cli

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"net/url"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/regen/regen/internal/awsenv"
	"github.com/regen/regen/internal/emulator"
	"github.com/regen/regen/internal/provision"
	"github.com/regen/regen/internal/server"
	"github.com/regen/regen/internal/settings"
)

func serveCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Serve a site on AWS's DynamoDB, S3 and SQS, and consume the queue",
		Long: `Serve a site on AWS, or on what AWS_ENDPOINT_URL names, and consume the queue. Run
as many as you like. The control API is shut until REGEN_ADMIN_TOKEN is set.`,
		Example: "  regen serve --origin http://app:3000 --listen :8080 --bucket my-site-pages",
		Args:    noArgs,
	}
	addServerFlags(cmd, "json", false)
	addSettingFlags(cmd, "table", "bucket", "queue")
	addStackFlag(cmd)
	cmd.RunE = func(*cobra.Command, []string) error {
		ctx := cmd.Context()
		cfg, err := serverConfig(cmd)
		if err != nil {
			return err
		}
		s := cfg.Settings
		if err := s.CanServe(); err != nil {
			return usageError{err}
		}
		if name := stackName(cmd); name != "" {
			st, err := findStack(ctx, name)
			if err != nil {
				return err
			}
			flag := func(name string) string { return cmd.Flag(name).Value.String() }
			s.Table, s.Bucket, s.Queue = cmp.Or(flag("table"), st.table), cmp.Or(flag("bucket"), st.bucket), cmp.Or(flag("queue"), st.queueURL)
		}
		if cfg.AWS, err = loadAWS(ctx); err != nil {
			return err
		}
		cfg.Poll = 20 * time.Second
		srv, err := server.Open(ctx, cfg)
		if err != nil {
			return err
		}
		cfg.Logger.Info("listening", "site", srv.SiteURL, "control", srv.ControlURL,
			"origin", s.Origin.Redacted(), "version", currentBuild().Version)
		if !s.KnowsPublicHost() {
			cfg.Logger.Warn("public_url is not set, so links in stored pages may name the origin: set REGEN_PUBLIC_URL to the site's address, such as https://www.example.com")
		}
		if s.AdminToken == "" && s.PurgeToken == "" {
			cfg.Logger.Warn("the control API is shut: set REGEN_ADMIN_TOKEN to open it")
		}
		return srv.Run(ctx)
	}
	return cmd
}

func devCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "dev",
		Short: "Serve a site on this machine, with nothing else installed",
		Long: `Serve a site with DynamoDB, S3 and SQS emulated in memory. It needs no account,
Docker or credentials, and forgets its pages when it stops. The operating
commands find it by themselves, and it prints the variables that the site needs.`,
		Example: `  regen dev --origin http://localhost:3000
  regen dev --origin https://example.com --revalidate 60s`,
		Args: noArgs,
	}
	addServerFlags(cmd, "text", true)
	awsListen := cmd.Flags().String("aws-listen", "", "`ADDRESS` at which other programs may use the emulated AWS")
	cmd.RunE = func(*cobra.Command, []string) error {
		ctx := cmd.Context()
		cfg, err := serverConfig(cmd)
		if err != nil {
			return err
		}
		s := cfg.Settings
		s.AdminToken = cmp.Or(s.AdminToken, rand.Text())
		makesPurgeToken := s.PurgeToken == ""
		if makesPurgeToken {
			if s.PurgeToken, err = devPurgeToken(); err != nil {
				s.PurgeToken = rand.Text()
				cfg.Logger.Warn("the purge token will change at each start: set REGEN_PURGE_TOKEN to keep one", "error", err)
			}
		}
		// The listener may yet supply the public host.
		if err := s.CanServe(); err != nil && !errors.Is(err, settings.ErrNoPublicHost) {
			return usageError{err}
		}
		if s.OriginAuth == settings.AuthAWS {
			account, err := loadAWS(ctx)
			if err != nil {
				return errors.New(`"origin_auth: aws" signs with your own AWS credentials, even here: sign in, and set AWS_PROFILE or AWS_REGION`)
			}
			cfg.OriginAWS = &account
		}
		// A queue's URL is of some other account: only its name can be emulated.
		s.Queue = s.Queue[strings.LastIndex(s.Queue, "/")+1:]

		local, err := emulator.Start(*awsListen)
		if err != nil {
			return fmt.Errorf("%w: choose another address with --aws-listen", err)
		}
		defer local.Close()
		created, err := provision.Ensure(ctx, awsenv.Clients(local.Config), resourceNames(s))
		if err != nil {
			return err
		}
		// The emulator's long polls don't notice a message that becomes visible again.
		cfg.AWS, cfg.Poll = local.Config, time.Second
		// A site that has TLS is likely to redirect a request that it is told had none.
		cfg.ListenerIsPublic = s.Origin.Scheme == "http"
		srv, err := server.Open(ctx, cfg)
		if errors.Is(err, settings.ErrNoPublicHost) {
			return usageError{err}
		} else if err != nil {
			return err
		}

		forget, err := devServer{API: srv.ControlURL, Token: s.AdminToken}.announce()
		if err != nil {
			cfg.Logger.Warn("other commands will need --api and --admin-token", "error", err)
		} else {
			defer forget()
		}
		out := &output{cmd: cmd}
		_ = out.show(nil, func() { // serving matters more than a closed stdout
			out.linef("regen dev is ready. Press Ctrl-C to stop.")
			out.linef("")
			out.row("  site", srv.SiteURL)
			out.row("  origin", s.Origin.Redacted())
			if s.PublicURL != srv.SiteURL {
				out.field("  public url", s.PublicURL)
			}
			out.field("  settings", s.File)
			if *awsListen != "" {
				out.row("  aws", local.Endpoint)
				out.row("  queue", created.QueueURL)
			}
			out.row("  control", srv.ControlURL)
			out.row("  token", s.AdminToken)
			out.row("  dashboard", srv.ControlURL+"/#token="+url.QueryEscape(s.AdminToken))
			out.linef("")
			if makesPurgeToken {
				out.linef("For the site to purge and announce its releases, start it with:")
				out.linef("  export REGEN_API=%s", srv.ControlURL)
				out.linef("  export REGEN_PURGE_TOKEN=%s", s.PurgeToken)
			} else { // which is not shown, as it may be production's too
				out.linef("For the site to purge and announce its releases, start it with your REGEN_PURGE_TOKEN and:")
				out.linef("  export REGEN_API=%s", srv.ControlURL)
			}
			out.linef("")
		})
		return srv.Run(ctx)
	}
	return cmd
}

func addServerFlags(cmd *cobra.Command, logFormat string, accessLog bool) {
	addSettingFlags(cmd, "config", "origin", "listen", "admin-listen", "admin-token", "revalidate",
		"deploy-id", "tenant", "lease", "render-timeout", "purge-lag")
	addLogFlags(cmd, logFormat)
	cmd.Flags().Bool("access-log", accessLog, "log a line for each request")
}

// serverConfig returns what dev and serve have in common.
func serverConfig(cmd *cobra.Command) (server.Config, error) {
	log, err := newLogger(cmd)
	if err != nil {
		return server.Config{}, err
	}
	s, err := loadSettings(cmd, false)
	if err != nil {
		return server.Config{}, err
	}
	if s.Origin == nil {
		return server.Config{}, usageError{settings.ErrNoOrigin}
	}
	for _, warning := range s.Warnings {
		log.Warn(warning)
	}
	server.TuneHeap(s)
	accessLog, err := cmd.Flags().GetBool("access-log")
	return server.Config{Settings: s, Logger: log, AccessLog: accessLog}, err
}
