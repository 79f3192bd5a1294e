package main

import (
	"errors"
	"math"
	"strings"

	"github.com/prefetchfs/prefetchfs/cmd/prefetchfs/internal/units"
	"github.com/prefetchfs/prefetchfs/prefetch"
)

// reserveFlag collects reservations.
type reserveFlag []prefetch.Reservation

func (*reserveFlag) Type() string { return "PATTERN=SIZE" }

func (f *reserveFlag) String() string {
	var texts []string
	for _, r := range *f {
		texts = append(texts, r.Pattern+"="+(*units.Size)(&r.Bytes).String())
	}
	return strings.Join(texts, ",")
}

// Set takes a list too, for the sake of the environment. A comma or an equals
// sign that does not stand around a size belongs to the pattern.
func (f *reserveFlag) Set(list string) (err error) {
	text := ""
	for piece := range strings.SplitSeq(list, ",") {
		var r prefetch.Reservation
		if r, err = parseReservation(text + piece); err != nil {
			text += piece + ","
			continue
		}
		*f, text = append(*f, r), ""
	}
	if err != nil {
		return err
	}
	return prefetch.CheckReservations(*f, math.MaxInt64)
}

func parseReservation(text string) (r prefetch.Reservation, err error) {
	at := strings.LastIndex(text, "=")
	if at < 0 {
		return r, errors.New("not PATTERN=SIZE, such as '*.db=200M'")
	}
	r.Pattern = strings.TrimSpace(text[:at])
	r.Bytes, err = units.ParseSize(text[at+1:])
	return r, err
}
