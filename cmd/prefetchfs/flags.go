package main

import (
	"errors"
	"log/slog"
	"slices"
	"strconv"
	"strings"

	"github.com/prefetchfs/prefetchfs/predict/catalog"
)

// orderFlag holds a Markov order, where 0 is "auto".
type orderFlag int

func (*orderFlag) Type() string { return "ORDER" }

func (o *orderFlag) String() string {
	if *o == 0 {
		return "auto"
	}
	return strconv.Itoa(int(*o))
}

func (o *orderFlag) Set(value string) error {
	order := slices.Index([]string{"auto", "1", "2", "3", "4"}, strings.ToLower(value))
	if order < 0 {
		return errors.New("not auto or a number from 1 to 4")
	}
	*o = orderFlag(order)
	return nil
}

// chanceFlag holds a probability, where 0 is "auto".
type chanceFlag float64

func (*chanceFlag) Type() string { return "CHANCE" }

func (c *chanceFlag) String() string {
	if *c == 0 {
		return "auto"
	}
	return strconv.FormatFloat(float64(*c), 'g', -1, 64)
}

func (c *chanceFlag) Set(value string) error {
	if strings.EqualFold(value, "auto") {
		*c = 0
		return nil
	}
	if chance, err := strconv.ParseFloat(value, 64); err == nil && chance > 0 && chance <= 1 {
		*c = chanceFlag(chance)
		return nil
	}
	return errors.New("not auto or a number above 0 and up to 1")
}

// predictorsFlag holds names of predictors, where nil is all of them.
type predictorsFlag []string

func (*predictorsFlag) Type() string { return "NAMES" }

func (p *predictorsFlag) String() string {
	switch {
	case *p == nil:
		return "all"
	case len(*p) == 0:
		return "none"
	}
	return strings.Join(*p, ",")
}

func (p *predictorsFlag) Set(value string) error {
	names := strings.Fields(strings.ReplaceAll(strings.ToLower(value), ",", " "))
	switch strings.Join(names, ",") {
	case "":
		return errors.New("name some predictors, or say all or none")
	case "all":
		*p = nil
		return nil
	case "none":
		*p = []string{}
		return nil
	}
	if _, err := catalog.Select(names); err != nil {
		return err
	}
	*p = names
	return nil
}

type levelFlag slog.Level

func (*levelFlag) Type() string { return "LEVEL" }

func (l *levelFlag) String() string { return strings.ToLower(slog.Level(*l).String()) }

func (l *levelFlag) Set(value string) error {
	if strings.EqualFold(value, "warning") {
		value = "warn"
	}
	if (*slog.Level)(l).UnmarshalText([]byte(value)) != nil {
		return errors.New("not debug, info, warn or error")
	}
	return nil
}
