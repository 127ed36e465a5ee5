// Command ipasso is the login server and its admin tool.
package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/ipasso/ipasso/cmd/ipasso/internal/demo"
	"github.com/ipasso/ipasso/internal/manpage"
	"github.com/ipasso/ipasso/internal/version"
	"github.com/ipasso/ipasso/loginserver"
	"github.com/ipasso/ipasso/rpxagent"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	// A second signal ends the program at once.
	context.AfterFunc(ctx, stop)
	if err := rootCommand().ExecuteContext(ctx); err != nil {
		fmt.Fprintln(os.Stderr, "ipasso:", err)
		os.Exit(1)
	}
}

func rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:           "ipasso",
		Short:         "Single sign-on for intranets",
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	versionCommand := &cobra.Command{
		Use:   "version",
		Short: "Print the version",
		Args:  cobra.NoArgs,
		Run:   func(cmd *cobra.Command, _ []string) { fmt.Fprintln(cmd.OutOrStdout(), "ipasso", version.String()) },
	}
	root.AddCommand(loginserver.Commands()...)
	root.AddCommand(proxyConfigCommand(), demo.Command(loginserver.Commands, rpxagent.Command), versionCommand)
	root.AddCommand(manpage.Command(
		"ipasso is the login server and its admin tool. It signs people in by Kerberos, certificate, password or passkey. "+
			"Admin commands work whether or not the server runs, as root or as the server's user. "+
			"The server reads renewed certificates, keytabs and CRLs by itself; other changes need a restart.",
		"ipasso-rpxagentd(8), and the manual in share/doc/ipasso under the installation's prefix.",
		manpage.File{Path: "/etc/ipasso/server.toml", Holds: "The config."},
		manpage.File{Path: "/var/lib/ipasso", Holds: "The store and master.key."},
	))
	// Scripts may pass --config to every command; those that read one define their own.
	root.PersistentFlags().String("config", "", "the config `file`")
	return root
}
