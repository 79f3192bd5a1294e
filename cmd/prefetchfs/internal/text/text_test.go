package text

import "testing"

func TestPrintable(t *testing.T) {
	for name, want := range map[string]string{
		"Amélie 映画.mkv":  "Amélie 映画.mkv",
		"a\x1b[2J\n\tb":  `a\x1b[2J\n\tb`,
		"\xff\u009b\x7f": `\xff\u009b\x7f`,
		"\u202egpj.exe":  `\u202egpj.exe`,
	} {
		if got := Printable(name); got != want {
			t.Errorf("Printable(%q) = %q, want %q", name, got, want)
		}
	}
}
