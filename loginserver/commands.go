// Package loginserver assembles ipasso's login server from its config, and
// offers it as commands. Its parts are under internal.
package loginserver

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"strings"
	"text/tabwriter"
	"unicode"

	"github.com/spf13/cobra"

	"github.com/ipasso/ipasso/loginserver/internal/config"
)

// Commands returns the subcommands of `ipasso` that work on server.toml. They
// run until their context ends, and use cobra's input and output streams.
func Commands() []*cobra.Command {
	commands := []*cobra.Command{
		initCommand(), serveCommand(), checkCommand(), doctorCommand(), userCommand(), sessionCommand(), tokenCommand(), auditCommand(),
		keyCommand(), backupCommand(), restoreCommand(),
	}
	for _, cmd := range commands {
		cmd.PersistentFlags().String("config", "/etc/ipasso/server.toml", "the server's config `file`")
	}
	return commands
}

func checkCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "check",
		Short: "Check the config and the files it names, without using the network",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if _, err := loadConfig(cmd); err != nil {
				return err
			}
			return say(cmd, "%s is valid", cmd.Flag("config").Value)
		},
	}
}

// group is a command that only holds others. Cobra would answer a misspelt one
// with help and success.
func group(name, short string, commands ...*cobra.Command) *cobra.Command {
	cmd := &cobra.Command{
		Use: name, Short: short, Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(commands...)
	return cmd
}

func loadConfig(cmd *cobra.Command) (*config.Config, error) {
	return config.Load(cmd.Flag("config").Value.String())
}

// withServices runs a command on the open store.
func withServices(run func(context.Context, *services, *cobra.Command, []string) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		cfg, err := loadConfig(cmd)
		if err != nil {
			return err
		}
		s, err := assemble(cmd.Context(), cfg, slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), nil)))
		if err != nil {
			return err
		}
		err = run(cmd.Context(), s, cmd, args)
		return errors.Join(err, s.close())
	}
}

func say(cmd *cobra.Command, format string, args ...any) error {
	_, err := fmt.Fprintf(cmd.OutOrStdout(), format+"\n", args...)
	return err
}

// listing marks a command as one that printList answers.
func listing(cmd *cobra.Command) *cobra.Command {
	cmd.Flags().Bool("json", false, "print JSON")
	return cmd
}

func isSet(cmd *cobra.Command, flag string) bool { return cmd.Flag(flag).Value.String() == "true" }

func printJSON[T any](w io.Writer, value T) error {
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	return encoder.Encode(value)
}

// printList prints rows as JSON or as a table, whose header has a tab between columns.
func printList[T any](cmd *cobra.Command, rows []T, header string, cells func(T) []string) error {
	if isSet(cmd, "json") {
		return printJSON(cmd.OutOrStdout(), append([]T{}, rows...))
	}
	table := tabwriter.NewWriter(cmd.OutOrStdout(), 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, header)
	for _, row := range rows {
		line := cells(row)
		for i, cell := range line {
			line[i] = printable(cell)
		}
		fmt.Fprintln(table, strings.Join(line, "\t"))
	}
	return table.Flush()
}

// printable keeps users' text from steering the operator's terminal.
func printable(text string) string {
	if text == "" {
		return "-"
	}
	return strings.Map(func(r rune) rune {
		if unicode.IsGraphic(r) {
			return r
		}
		return unicode.ReplacementChar
	}, text)
}
