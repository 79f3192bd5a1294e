package units

import (
	"math"
	"testing"
	"time"
)

func TestParseSize(t *testing.T) {
	for text, want := range map[string]int64{
		"268435456": 256 << 20, "256M": 256 << 20, "256MiB": 256 << 20, "256Mi": 256 << 20, " 2g ": 2 << 30,
		"1.5 GB": 1.5e9, "4.1MB": 4.1e6, "64kb": 64e3, ".5K": 512, "10B": 10, "0": 0, "1T": 1 << 40,
	} {
		if got, err := ParseSize(text); got != want || err != nil {
			t.Errorf("ParseSize(%q) = %d, %v; want %d", text, got, err, want)
		}
	}
	for _, text := range []string{"", "lots", "-1G", "G", "1,5G", "1e9", "NaN", "0x10", "1GG", "0.1", "9999999P", "20MB/s"} {
		if got, err := ParseSize(text); err == nil {
			t.Errorf("ParseSize(%q) = %d", text, got)
		}
	}
}

func TestRateAndDuration(t *testing.T) {
	for text, want := range map[string]Rate{"20MB/s": 20e6, "20M": 20 << 20, "Auto": 0, "0": 0} {
		if got := Rate(1); got.Set(text) != nil || got != want {
			t.Errorf("rate %q = %d, want %d", text, got, want)
		}
	}
	for text, want := range map[string]time.Duration{"0": 0, "1.5": 1500 * time.Millisecond, "5 m": 5 * time.Minute} {
		if got := Duration(1); got.Set(text) != nil || time.Duration(got) != want {
			t.Errorf("time %q = %v, want %v", text, &got, want)
		}
	}
	for _, text := range []string{"", "-1", "-1s", "soon", "100Mbps"} {
		if new(Rate).Set(text) == nil || new(Duration).Set(text) == nil {
			t.Errorf("%q was accepted", text)
		}
	}
}

func TestFormats(t *testing.T) {
	for _, c := range [][2]string{
		{Bytes(1023), "1023 B"}, {Bytes(1536), "1.5 KiB"}, {Bytes(1<<20 - 1), "1 MiB"}, {Bytes(300 << 30), "300 GiB"},
		{Seconds(0.0102), "10.2 ms"}, {Seconds(600), "10 min"}, {Percent(1, 3), "33%"}, {Percent(0, 0), "-"},
		{Percent(999, 1000), "99%"}, {new(Rate(20e6)).String(), "20 MB/s"}, {new(Size(1536 << 20)).String(), "1536 MiB"},
	} {
		if c[0] != c[1] {
			t.Errorf("got %q, want %q", c[0], c[1])
		}
	}
}

func FuzzParseSize(f *testing.F) {
	f.Add("1.5 GB")
	f.Add("8191.99P")
	f.Fuzz(func(t *testing.T, text string) {
		size, err := ParseSize(text)
		if err != nil || size > math.MaxInt64/2 {
			return
		}
		again, err := ParseSize(Bytes(size))
		if size < 0 || err != nil || math.Abs(float64(again-size)) > 0.05*float64(size) {
			t.Errorf("%q is %d, written as %q, which is %d (%v)", text, size, Bytes(size), again, err)
		}
	})
}
