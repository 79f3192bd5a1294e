package conn

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func TestParse(t *testing.T) {
	file := filepath.Join(t.TempDir(), "password")
	if err := os.WriteFile(file, []byte("from file\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	for text, want := range map[string]Address{
		"redis://a.invalid/3":                               {servers: []string{"a.invalid:6379"}, DB: 3},
		"rediss://u:p%40@[::1]:7?addr=b.invalid:8":          {servers: []string{"[::1]:7", "b.invalid:8"}, user: login{"u", "p@"}},
		"redis://:s@a.invalid?master_name=m&password=p":     {servers: []string{"a.invalid:26379"}, user: login{"", "p"}, sentinel: login{"", "s"}},
		"unix://u@/run/r@1.sock?db=1&password_file=" + file: {servers: []string{"/run/r@1.sock"}, DB: 1, user: login{"u", "from file"}},
	} {
		got, err := Parse(text)
		if err != nil || !slices.Equal(got.servers, want.servers) || got.DB != want.DB || got.user != want.user || got.sentinel != want.sentinel {
			t.Errorf("%s: got %+v, %v", text, got, err)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, text := range []string{
		"SECRET", "redis://", "redis://:SECRET@", "redis://SECRET@h", "redis://u:SECRET/x@h", "redis://u:1/SECRET@h", "redis://u:1?SECRET@h",
		"redis://u:1#SECRET@h", "redis://h/SECRET", "redis://h?timeout=SECRET", "redis://h?ca_file=SECRET", "rediss://h?ca_file=SECRET", "redis://h:0", "unix://SECRET",
	} {
		if _, err := Parse(text); err == nil {
			f.Errorf("%s was accepted", text)
		}
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if strings.Contains(text, "_file") && strings.Count(text, "/") > 2 {
			return // it would read this machine's files
		}
		if a, err := Parse(text); err != nil && strings.Contains(err.Error(), "SECRET") || err == nil && len(a.servers) == 0 {
			t.Errorf("got %+v, %v", a, err)
		}
	})
}

func TestErrorsAreDescribedWithoutPasswords(t *testing.T) {
	a := Address{user: login{"u", "SECRET-one"}, sentinel: login{"", "SECRET-two"}}
	for _, text := range []string{"ERR unknown command 'AUTH', with args beginning with: 'SECRET", "ERR SECRET-one SECRET-two"} {
		if got := a.describe(errors.New(text)); strings.Contains(got, "SECRET") || !strings.HasPrefix(got, "ERR") {
			t.Errorf("got %q", got)
		}
	}
}

func TestRepliesAreBounded(t *testing.T) {
	large := "$5000000\r\n" + strings.Repeat("\n", 5000000) + "\r\n"
	for stream, fine := range map[string]bool{
		"+OK\r\n$-1\r\n*0\r\n%1\r\n:1\r\n*1\r\n$0\r\n\r\n": true,
		"*1\r\n*1\r\n" + large + large:                     true,
		"*2\r\n" + large + large:                           false,
		"$999999999999\r\n":                                false,
		"*1000000\r\n":                                     false,
		strings.Repeat("*2\r\n", 99):                       false,
		"+" + strings.Repeat("x", 9999):                    false,
		"HTTP/1.1 400\r\n":                                 false,
	} {
		if err := new(replyMeter).scan([]byte(stream)); (err == nil) != fine {
			t.Errorf("%.30q: %v", stream, err)
		}
	}
}

func FuzzReplyMeter(f *testing.F) {
	f.Add([]byte("*2\r\n$3\r\na\nb\r\n:1\r\n$99999999\r\n"), uint(9))
	f.Fuzz(func(t *testing.T, stream []byte, cut uint) {
		cut %= uint(len(stream) + 1)
		var whole, parts replyMeter
		if fine := parts.scan(stream[:cut]) == nil && parts.scan(stream[cut:]) == nil; fine != (whole.scan(stream) == nil) {
			t.Error("the verdict depends on where reads end")
		}
	})
}
