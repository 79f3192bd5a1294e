// Package manual writes the reference and the man page from the commands and
// the stats themselves.
package manual

import (
	"embed"
	"io"
	"regexp"
	"slices"
	"strings"
	"text/template"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/prefetchfs/prefetchfs/cmd/prefetchfs/internal/schema"
)

//go:embed *.tmpl
var pages embed.FS

// Source is what the pages describe.
type Source struct {
	Root                       *cobra.Command
	KernelOptions, IdleOptions []string
}

// Write prints the page called "reference" or "man".
func Write(out io.Writer, page string, source Source) error {
	templates, err := template.New("").Funcs(template.FuncMap{
		"commands": commands, "flags": flags, "stats": schema.Describe,
		"join": strings.Join, "roff": roff, "unindent": unindent, "cell": strings.NewReplacer("|", `\|`).Replace,
	}).ParseFS(pages, "*.tmpl")
	if err != nil {
		return err
	}
	return templates.ExecuteTemplate(out, page+".tmpl", source)
}

// commands leaves out those that cobra adds by itself.
func commands(root *cobra.Command) []*cobra.Command {
	return slices.DeleteFunc(slices.Clone(root.Commands()), func(cmd *cobra.Command) bool {
		cmd.DisableFlagsInUseLine = true
		return !cmd.IsAvailableCommand() || cmd.Name() == "completion"
	})
}

type flag struct{ Syntax, Default, Usage string }

func flags(cmd *cobra.Command) (all []flag) {
	cmd.Flags().VisitAll(func(f *pflag.Flag) {
		value, usage := pflag.UnquoteUsage(f)
		described := flag{Syntax: strings.TrimSpace("--" + f.Name + " " + value), Usage: strings.ToUpper(usage[:1]) + usage[1:]}
		if f.Shorthand != "" {
			described.Syntax = "-" + f.Shorthand + ", " + described.Syntax
		}
		if !slices.Contains([]string{"", "0", "false", "[]"}, f.DefValue) {
			described.Default = f.DefValue
		}
		if !f.Hidden {
			all = append(all, described)
		}
	})
	return all
}

func unindent(example string) string {
	return strings.TrimSpace(strings.ReplaceAll(example, "\n  ", "\n"))
}

var roffRequest = regexp.MustCompile(`(?m)^[.']`)

func roff(text string) string {
	text = strings.NewReplacer(`\`, `\e`, "-", `\-`, "`", "").Replace(text)
	return strings.ReplaceAll(roffRequest.ReplaceAllString(text, `\&$0`), "\n\n", "\n.PP\n")
}
