package text

import (
	"fmt"
	"os"
	"strings"

	"github.com/charmbracelet/x/ansi"
	"golang.org/x/term"
)

// Status is a line of progress that is redrawn in place. Where the output is
// not a terminal it draws nothing.
type Status struct{ Out *os.File }

// Show replaces the line.
func (s Status) Show(line string) {
	if width, _, err := term.GetSize(int(s.Out.Fd())); err == nil {
		if width > 0 {
			line = ansi.Truncate(line, width-1, "…")
		}
		fmt.Fprint(s.Out, "\r", line, ansi.EraseLineRight)
	}
}

// Clear makes way for other output.
func (s Status) Clear() { s.Show("") }

// Bar draws how much of total is done, in width cells.
func Bar(done, total int64, width int) string {
	full := width
	if done < total {
		full = int(float64(width) * float64(max(done, 0)) / float64(total))
	}
	return strings.Repeat("█", full) + strings.Repeat("░", width-full)
}
