// Package manpage writes a program's manual page from its commands, so that the two agree.
package manpage

import (
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/ipasso/ipasso/internal/version"
)

// File is an entry of the page's FILES section.
type File struct{ Path, Holds string }

// Command returns the hidden subcommand that prints the page of its root.
func Command(description, seeAlso string, files ...File) *cobra.Command {
	return &cobra.Command{
		Use: "man", Short: "Print the manual page", Args: cobra.NoArgs, Hidden: true,
		RunE: func(cmd *cobra.Command, _ []string) error {
			var b strings.Builder
			root := cmd.Root()
			fmt.Fprintf(&b, ".TH %s 8 \"\" \"ipasso %s\"\n.nh\n.ad l\n", strings.ToUpper(root.Name()), version.String())
			fmt.Fprintf(&b, ".SH NAME\n%s \\- %s\n", root.Name(), escape(root.Short))
			fmt.Fprintf(&b, ".SH SYNOPSIS\n.B %s\n[\\fIcommand\\fR] [\\fIflags\\fR]\n", root.Name())
			fmt.Fprintf(&b, ".SH DESCRIPTION\n%s\n.SH COMMANDS\n", escape(description))
			describe(&b, root)
			b.WriteString(".SH FILES\n")
			for _, f := range files {
				fmt.Fprintf(&b, ".TP\n.I %s\n%s\n", escape(f.Path), escape(f.Holds))
			}
			fmt.Fprintf(&b, ".SH SEE ALSO\n%s\n", escape(seeAlso))
			_, err := io.WriteString(cmd.OutOrStdout(), b.String())
			return err
		},
	}
}

func describe(b *strings.Builder, cmd *cobra.Command) {
	if cmd.Runnable() {
		fmt.Fprintf(b, ".SS %s\n%s\n", escape(cmd.UseLine()), escape(cmd.Short))
		cmd.LocalFlags().VisitAll(func(f *pflag.Flag) {
			if f.Hidden || f.Name == "help" {
				return
			}
			value, usage := pflag.UnquoteUsage(f)
			if value != "" && f.DefValue != "" && f.DefValue != "[]" {
				usage += " (default " + f.DefValue + ")"
			}
			fmt.Fprintf(b, ".TP\n\\fB%s\\fR \\fI%s\\fR\n%s\n", escape("--"+f.Name), escape(value), escape(usage))
		})
		if cmd.Example != "" {
			fmt.Fprintf(b, ".PP\n.nf\n%s\n.fi\n", escape(cmd.Example))
		}
	}
	for _, sub := range cmd.Commands() {
		if sub.IsAvailableCommand() {
			describe(b, sub)
		}
	}
}

// escape keeps text from being read as requests, and hyphens from becoming dashes.
func escape(text string) string {
	return `\&` + strings.NewReplacer(`\`, `\e`, "-", `\-`, "\n", "\n\\&").Replace(text)
}
