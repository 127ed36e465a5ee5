// Package rpxagent is the agent that runs beside a reverse proxy and tells it,
// for each request, who is signed in.
package rpxagent

import (
	"fmt"
	"log/slog"

	"github.com/spf13/cobra"

	"github.com/ipasso/ipasso/internal/version"
	"github.com/ipasso/ipasso/rpxagent/internal/config"
)

// Command returns the ipasso-rpxagentd command. It serves until its context
// ends, lets running checks finish, and logs to its error stream. SIGHUP reloads
// the rules.
func Command() *cobra.Command {
	var path string
	root := &cobra.Command{
		Use:          "ipasso-rpxagentd",
		Short:        "Tell a reverse proxy who is behind each request",
		Args:         cobra.NoArgs,
		SilenceUsage: true,
		RunE: func(cmd *cobra.Command, _ []string) error {
			cfg, err := config.Load(path)
			if err != nil {
				return err
			}
			defer tuneRuntime()()
			return serve(cmd.Context(), path, cfg, slog.NewTextHandler(cmd.ErrOrStderr(), nil))
		},
	}
	root.PersistentFlags().StringVar(&path, "config", "/etc/ipasso/agent.toml", "the config `FILE`")
	root.AddCommand(explainCommand(&path), doctorCommand(&path), &cobra.Command{
		Use:   "check",
		Short: "Report every problem in the config",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if _, err := config.Load(path); err != nil {
				return err
			}
			_, err := fmt.Fprintln(cmd.OutOrStdout(), path, "is valid")
			return err
		},
	}, &cobra.Command{
		Use:   "version",
		Short: "Print the version",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			_, err := fmt.Fprintln(cmd.OutOrStdout(), root.Name(), version.String())
			return err
		},
	})
	return root
}
